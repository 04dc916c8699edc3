"""A validated config, resolved into what the workflow runs. Every dict here is plain JSON data."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Source:
    """A third-party file that is looked up in the data folders, and otherwise downloaded."""

    path: str
    """The path is relative to a data folder, and to `Campaign.retrieved_dir` once retrieved."""
    url: str | None = None
    sha256: str | None = None


@dataclass(frozen=True)
class MethodPlan:
    chains: int
    lengths: dict[str, int]
    """Iterations of each stage that the method has, in order."""
    settings: dict[str, Any] = field(default_factory=dict)
    """What the draws depend on from the first stage, besides the problem and the seed."""
    stage_settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """What they depend on only from the named stage on."""
    files: tuple[Path, ...] = ()
    """Files that `settings` names, such as a warm start."""


@dataclass(frozen=True)
class ProblemPlan:
    name: str
    label: str
    """The prefix of its figures: S01 to S20 for the paper's problems, otherwise its name."""
    definition: dict[str, Any]
    """This holds all that building the problem needs, and nothing else."""
    files: tuple[Path, ...]
    """The model and data files that `definition` names, retrieved ones included."""
    methods: dict[str, MethodPlan]
    """Every method that can run on it."""
    default_methods: tuple[str, ...]
    """The default target runs these. The first is the main result, and the second its comparison."""
    presentation: dict[str, Any] = field(default_factory=dict)
    """What only tables and figures depend on: titles, units, the calendar, published values."""
    questions: dict[str, Any] = field(default_factory=dict)
    """What only answers depend on: the keys of `campaign.config.questions.Questions`, with their defaults."""
    forecasting: dict[str, Any] = field(default_factory=dict)
    """What only a region's forecasts depend on: its `entry` in the config, the horizon, the submission."""


@dataclass(frozen=True)
class Campaign:
    results_dir: Path
    retrieved_dir: Path
    seed: int
    problems: dict[str, ProblemPlan]
    """The selected problems."""
    sources: dict[str, Source] = field(default_factory=dict)
    """The third-party files, by `Source.path`."""
    notices: tuple[str, ...] = ()
    """Lines to show before running, such as how to get the data of a problem that was left out."""
    options: dict[str, Any] = field(default_factory=dict)
    """Settings of single rules, by name, such as retrieval and forecast."""
    comparisons: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The problems of each comparison whose problems are all selected."""
    batched: dict[str, ProblemPlan] = field(default_factory=dict)
    """The locations of entries with `locations`, which are fitted and forecast many to a job. One that the
    config's `problems` names is among `problems` instead."""
