"""A verdict as data. Its facts are plain JSON, and hold no sentences of their own."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

Level = Literal["good", "caution", "bad"]

_OF_THE_DRAWS = ("convergence", "solver", "failures", "minor_mode")


class Check(NamedTuple):
    name: str
    passed: bool
    facts: dict[str, Any]

    @property
    def level(self) -> Level:
        """`bad` says that the draws are not the posterior; `caution`, that the posterior may mislead."""
        return "good" if self.passed else "bad" if self.name in _OF_THE_DRAWS else "caution"


@dataclass(frozen=True)
class Checks:
    every: Sequence[Check]

    @classmethod
    def from_plain(cls, stored: Iterable[dict[str, Any]]) -> Self:
        return cls([Check(**one) for one in stored])

    def plain(self) -> list[dict[str, Any]]:
        return [check._asdict() for check in self.every]

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.every}[name]

    def at(self, level: Level) -> list[Check]:
        return [check for check in self.every if check.level == level]

    @property
    def failed(self) -> list[Check]:
        """The checks that failed, the gravest first."""
        return [*self.at("bad"), *self.at("caution")]

    @property
    def level(self) -> Level:
        return self.failed[0].level if self.failed else "good"

    @property
    def converged(self) -> bool:
        return self.level != "bad"


def known(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None
