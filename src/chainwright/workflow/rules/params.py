"""The params and resources through which a rule runs a job."""

import json
import shlex
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from chainwright.locations import bundled_root
from chainwright.store.fingerprint import canonical, code_fingerprint, plain
from chainwright.workflow.jobs.job import EXEC_VARIABLE

Given = Mapping[str, Any] | Callable[[Any], Mapping[str, Any]] | None
"""Settings, or a function of the wildcards that gives them."""

# -P keeps a user's own files from shadowing modules.
_PROGRAM = f"${{{EXEC_VARIABLE}-}} {shlex.quote(sys.executable)} -P -m chainwright.workflow.jobs"


def job_params(
    code: str | None,
    settings: Given = None,
    *,
    untracked: Given = None,
    also: Sequence[str] = (),
    without: Sequence[str] = (),
) -> dict[str, Callable[..., str]]:
    """The params `chainwright`, which starts a job, `settings`, which it reads, and `depends_on`.

    The job gets `settings` and `untracked`. It reruns when `settings` change, or the module of `jobs` that
    `code` names, or what that imports; `also` and `without` adjust that list. With None, no code counts.
    """

    def depends_on(wildcards: Any) -> str:
        digest = code and code_fingerprint(f"workflow.jobs.{code}", tuple(also), tuple(without))
        return _anywhere(canonical({"spec": _resolve(settings, wildcards), "code": digest}))

    def as_json(wildcards: Any, input: Any) -> str:
        return json.dumps({**_resolve(settings, wildcards), **_resolve(untracked, wildcards)}, default=plain)

    # Snakemake leaves a param that takes `input` out of its rerun check, so moving the interpreter is free.
    return {"chainwright": lambda wildcards, input: _PROGRAM, "settings": as_json, "depends_on": depends_on}


def _anywhere(text: str) -> str:
    """JSON whose paths do not say where the project or the package lies, so that either may move."""
    roots = {"<package>": bundled_root(), "<project>": Path.cwd()}
    for name, root in sorted(roots.items(), key=lambda item: -len(item[1].parts)):
        text = text.replace(json.dumps(f"{root}/")[:-1], f'"{name}/')
    return text


def _resolve(given: Given, wildcards: Any) -> Mapping[str, Any]:
    return given(wildcards) if callable(given) else given or {}


def growing(first: int) -> Callable[[Any, int], int]:
    """A resource that doubles with each retry, for jobs that ran out of it."""
    return lambda wildcards, attempt: first << (attempt - 1)
