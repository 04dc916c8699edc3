"""Our binned density estimate beside `seaborn.kdeplot`, for one plot of panel D."""

import numpy as np
import seaborn as sns
from matplotlib.figure import Figure

from benchmarks.measuring import ROOT, Table, cpu_times, duration, rounded
from chainwright.analysis.figures.density import density_1d, density_2d
from chainwright.analysis.figures.pairs import MASSES


def rows(draws: int) -> list[list[str]]:
    x, y = np.random.default_rng(0).normal(size=(2, draws))
    y, axes = y + x**2 / 2, Figure().add_subplot()

    def curve() -> None:
        found = density_1d(x)
        axes.plot(*found.coordinates, found.values)

    def contours() -> None:
        found = density_2d(x, y)
        axes.contourf(*found.coordinates, found.values, [*found.levels(MASSES), 2 * found.values.max()])

    levels = [*(1 - mass for mass in MASSES), 1]
    times = {
        "one parameter": cpu_times(curve, lambda: sns.kdeplot(x=x, ax=axes), rounds=3),
        "a pair": cpu_times(
            contours, lambda: sns.kdeplot(x=x, y=y, levels=levels, fill=True, ax=axes), rounds=1
        ),
    }
    return [
        [f"{name}, {draws:,} draws", duration(ours), duration(theirs), f"{rounded(theirs / ours)}×"]
        for name, (ours, theirs) in times.items()
    ]


if __name__ == "__main__":
    table = Table(["density of", "ours", "`seaborn.kdeplot`", "ratio"], rows(20_000))
    print(table.markdown())
    table.write_into(ROOT / "docs" / "results.md", "densities")
