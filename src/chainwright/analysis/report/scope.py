"""Which results the shared tables and the report cover, and the files that hold them.

They cover the methods that the target asks for and every method that has finished before. So the default
target and `converged` end in the same files, and neither drops the other's results.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import permutations
from pathlib import Path

from chainwright.inference.methods import DEFAULT_METHOD
from chainwright.inputs.plan import Campaign
from chainwright.locations import bundled_root
from chainwright.store.layout import SUMMARY


@dataclass(frozen=True)
class Group:
    """One method, or two that are compared. A group has one analysis job and one set of panels."""

    problem: str
    methods: tuple[str, ...]
    prefix: str
    """The stem of its panels under `figures/`. Only the problem's default group is not in a subfolder."""
    with_fit: bool = True
    """Whether it has panel A."""

    @property
    def name(self) -> str:
        return "_vs_".join(self.methods)

    @property
    def letters(self) -> str:
        return "A" * self.with_fit + "BCD" + "E" * (len(self.methods) == 2)


def main_method(methods: Sequence[str]) -> str:
    """The method whose draws give the answer. The others are comparisons."""
    return DEFAULT_METHOD if DEFAULT_METHOD in methods else methods[0]


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint."""
    return "|".join(map(re.escape, names)) or "(?!)"


class ReportScope:
    def __init__(self, campaign: Campaign, results: str) -> None:
        self.campaign, self.results = campaign, results
        self.by_prefix = {group.prefix: group for name in campaign.problems for group in self._possible(name)}
        self._finished = {
            name: {m for m in plan.methods if Path(results, name, m, "stationary", SUMMARY).is_file()}
            for name, plan in campaign.problems.items()
        }

    def group(self, problem: str, methods: Iterable[str]) -> Group:
        plan, methods = self.campaign.problems[problem], tuple(methods)
        is_default = methods == plan.default_methods[:2]
        return Group(problem, methods, plan.label if is_default else f"{'_vs_'.join(methods)}/{plan.label}")

    def groups(self, targets: Iterable[str]) -> list[Group]:
        """The groups of a run that was given these targets."""
        targets = set(targets)
        groups = []
        for name, plan in self.campaign.problems.items():
            methods = self._finished[name] | ({DEFAULT_METHOD} if "converged" in targets else set())
            if "converged" not in targets or "all" in targets:
                methods |= set(plan.default_methods)
            default = plan.default_methods[:2] if methods.issuperset(plan.default_methods[:2]) else ()
            alone = [(method,) for method in plan.methods if method in methods and method not in default]
            groups += [self.group(name, chosen) for chosen in (default, *alone) if chosen]
        return groups

    def prefixes(self, methods: int) -> str:
        """A constraint that matches the groups of that many methods."""
        return any_of(prefix for prefix, group in self.by_prefix.items() if len(group.methods) == methods)

    def analysis(self, group: Group, file: str) -> str:
        return f"{self.results}/{group.problem}/analysis/{group.name}/{file}"

    def mode_checks(self, groups: Iterable[Group]) -> list[str]:
        """Each problem with `tempered` and another method has a table that places draws among the modes."""
        methods: dict[str, list[str]] = {}
        for group in groups:
            methods.setdefault(group.problem, []).extend(group.methods)
        others = {
            name: [m for m in own if m != DEFAULT_METHOD]
            for name, own in methods.items()
            if DEFAULT_METHOD in own
        }
        return [
            f"{self.results}/{name}/analysis/modes_of_{'_and_'.join(own)}.tsv"
            for name, own in others.items()
            if own
        ]

    def look(self, problem: str, *keys: str) -> dict[str, object]:
        """The problem's presentation settings with these keys, or with no keys those that figures use."""
        settings = self.campaign.problems[problem].presentation
        unused = ("published_ess", "output_trajectory", "output_noise_trajectory", "figure_1")
        return {key: value for key, value in settings.items() if (key in keys if keys else key not in unused)}

    def figure_1(self) -> Group | None:
        """The default group of the first problem that names parameters for it."""
        plans = (plan for plan in self.campaign.problems.values() if plan.presentation.get("figure_1"))
        return next((self.by_prefix[plan.label] for plan in plans), None)

    def trajectories(self, group: Group) -> list[str]:
        wanted = any(self.look(group.problem, "output_trajectory", "output_noise_trajectory").values())
        return [f"{self.results}/{group.problem}/trajectories/{m}.parquet" for m in group.methods if wanted]

    def _possible(self, problem: str) -> list[Group]:
        methods = self.campaign.problems[problem].methods
        return [self.group(problem, chosen) for count in (1, 2) for chosen in permutations(methods, count)]


def caption_file(name: str) -> str:
    """Captions are plain sentences, which serve both the page and `snakemake --report`."""
    return str(bundled_root() / "workflow" / "report" / f"{name}.rst")


def captions() -> dict[str, str]:
    files = Path(caption_file("workflow")).parent.glob("*.rst")
    return {path.stem: " ".join(path.read_text(encoding="utf-8").split()) for path in files}
