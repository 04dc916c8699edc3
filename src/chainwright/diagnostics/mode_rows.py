"""The rows of the tables of modes, and where the other methods' draws lie among them."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from chainwright.diagnostics.modes import find_modes
from chainwright.diagnostics.sample import read_sample
from chainwright.predictive.draws import spread_points
from chainwright.priors import JointPrior
from chainwright.store.state import read_states

_LOCATED_DRAWS = 2_000


def mode_rows(prior: JointPrior, stages: Mapping[str, Path]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each with its table's name. `stages` holds every method's stationary folder, tempered's among them."""
    modes = find_modes(prior, read_states(stages["tempered"]))
    table, count = modes.table(), len(prior.names)
    # By position, since a parameter may itself be called `weight`.
    for row, values in zip(
        table.iloc[:, :-count].to_dict("records"), table.iloc[:, -count:].values, strict=True
    ):
        yield "modes", row
        for name, value in zip(prior.names, values, strict=True):
            yield "mode_fits", {"mode": row["mode"], "parameter": name, "value": value}
    for method, folder in stages.items():
        if method != "tempered":
            theta = spread_points(read_sample(folder, prior, _LOCATED_DRAWS).columns, prior.names)
            yield "mode_check", {"method": method, **modes.locate(theta)._asdict()}
