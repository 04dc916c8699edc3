"""What a chain's draws in a stage depend on, part by part, so that a change can be named."""

from typing import Any

from chainwright.campaign.stages.first_release import first_release_fingerprint
from chainwright.campaign.stages.task import StageTask
from chainwright.campaign.stages.warm_start import warm_start_digest
from chainwright.engines.base import Engine
from chainwright.engines.behaviour import ENGINE_BEHAVIOUR, GRADIENT_BEHAVIOUR, PART_BEHAVIOUR
from chainwright.engines.problem import Problem
from chainwright.inference.methods import METHODS
from chainwright.store.fingerprint import canonical, digest
from chainwright.store.problem_digest import problem_digests
from chainwright.store.state import Checkpoint

_BEFORE = "the stage before"


def behaviour(method: str, engine: Engine | None = None) -> dict[str, int]:
    """The versions of the code behind a method's draws, on one engine or on any."""
    entry = METHODS[method]
    versions = {f"the {method} sampler": entry.behaviour}
    if entry.needs != "problem":
        engines = [engine.name] if engine else ENGINE_BEHAVIOUR
        versions |= {f"the {name} engine": ENGINE_BEHAVIOUR[name] for name in engines}
        versions |= engine.behaviour if engine else PART_BEHAVIOUR
    if entry.needs == "gradient":
        versions["the gradients"] = GRADIENT_BEHAVIOUR
    return versions


def portable_settings(task: StageTask) -> dict[str, Any]:
    """The settings, with a digest of the warm start in place of its path, so that folders may move."""
    folder = task.settings.get("warm_start")
    return task.settings | ({"warm_start": warm_start_digest(folder)} if folder else {})


class Provenance:
    """What one stage's draws depend on. `last` is the chain's final checkpoint in the stage before."""

    def __init__(self, problem: Problem, task: StageTask) -> None:
        self._problem, self._task, self._settings = problem, task, portable_settings(task)
        engine = None if METHODS[task.method].needs == "problem" else problem.engine()
        self._versions = behaviour(task.method, engine)
        settings = METHODS[task.method].effective(dict(self._settings), len(problem.parameter_names))
        for own in task.shaping_settings.values():
            settings |= own
        self._parts = {
            **{name: f"version {version}" for name, version in self._versions.items()},
            **problem_digests(problem, engine.name if engine else None),
            "the seed": str(task.seed),
            # One that is not set is left out, so a new setting changes no fingerprint.
            **{f"`{key}`": digest(canonical(value)) for key, value in settings.items() if value is not None},
        }

    def parts(self, last: Checkpoint | None) -> dict[str, str]:
        return self._parts | ({_BEFORE: last.identity} if last else {})

    def fingerprint(self, chain: int, last: Checkpoint | None) -> str:
        return digest(canonical([self._task.stage, chain, self.parts(last)]))

    def vouches_for(self, stored: Checkpoint, chain: int, last: Checkpoint | None) -> bool:
        """Whether a run today would draw what is stored."""
        if stored.provenance:
            return stored.fingerprint == self.fingerprint(chain, last)
        return self._is_first_behaviour and stored.fingerprint == first_release_fingerprint(
            self._problem, self._task, self._settings, chain, last
        )

    def reason(self, stored: Checkpoint, last: Checkpoint | None, before: str = "") -> str:
        """Why it does not vouch for a checkpoint. `before` is why the stage before changes, if known."""
        if not stored.provenance:
            if newer := [name for name, version in self._versions.items() if version > 1]:
                return f"{_listed(newer)} changed since chainwright 0.1.0 drew them"
            return before or "the problem or the settings changed since chainwright 0.1.0 drew them"
        then, now = stored.provenance, self.parts(last)
        changed = [name for name in now | then if name != _BEFORE and then.get(name) != now.get(name)]
        if changed:
            return f"{_listed([_change(name, then, now) for name in changed])} changed"
        return before or f"{_BEFORE} changed"

    @property
    def _is_first_behaviour(self) -> bool:
        return set(self._versions.values()) == {1}


def _change(name: str, then: dict[str, str], now: dict[str, str]) -> str:
    if name == "the seed" or then.get(name, now.get(name, "")).startswith("version "):
        return f"{name} ({then.get(name, 'not used')}, now {now.get(name, 'not used')})"
    return name


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
