"""Short runs whose draws are recorded beside their fingerprints, in `tests/fixtures/behaviour`.

`make record-draws` runs this file, which writes the records that are out of date. The runs use only the
instructions that every x86-64 CPU has, so that their last bits are the same with AVX2 and with AVX-512.
"""

import hashlib
import json
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from numpy._core._multiarray_umath import __cpu_dispatch__

from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.campaign.stages.prepare import prepare_problem
from chainwright.campaign.stages.provenance import Provenance
from chainwright.campaign.stages.run import run_to_verdict
from chainwright.campaign.stages.task import stage_task
from chainwright.inputs.config.layers import merge
from chainwright.locations import bundled_root
from chainwright.store.fingerprint import canonical, digest

RECORDS = Path(__file__).resolve().parents[1] / "fixtures" / "behaviour"
RELEASED = RECORDS.with_name("released")

_SHORT = {"chains": 1, "burn_in": 20, "mixing": 20, "adaptation": 20, "stationary": 20, "stabilizer": 1e-6}
_START = {"k_tx": 30, "k_tl": 4, "d_m": 0.7, "d_p": 0.2, "sigma": 0.2}
_GENE = {"sampling": _SHORT | {"start": _START, "step": 0.01}}

CASES = {
    "am": ("hiv_303", "am", {"sampling": _SHORT | {"mixing": 400, "adaptation": 600}}),
    "mh": ("hiv_303", "mh", {"sampling": _SHORT}),
    "reference": (
        "hiv_303",
        "reference",
        {"reference": {"chains": 1, "walkers": 10, "warm_up": 5, "sweeps": 200}},
    ),
    "tempered": ("gene_expression", "tempered", {"tempered": {"max_evaluations": 40_000}}),
    "hmc": ("gene_expression", "hmc", {"hmc": {"max_evaluations": 40_000}}),
    "nonstiff": ("gene_expression", "am", _GENE | {"solver": {"method": "nonstiff"}}),
    "stiff": ("gene_expression", "am", _GENE | {"solver": {"method": "stiff"}}),
    "roadrunner": ("gene_expression", "am", _GENE | {"solver": {"engine": "roadrunner"}}),
    "switches": ("town", "am", {"sampling": _SHORT | {"step": 0.001}}),
}
"""The problem, the method, and what changes in the problem's entry."""

_TOWN = {"file": "resources/measurements/example_region_simulated.csv", "population": 1_000_000, "n": 0}
PLAIN_ARITHMETIC = {
    "CHAINWRIGHT_CPU": "generic",
    "NPY_DISABLE_CPU_FEATURES": " ".join(__cpu_dispatch__),
    "OPENBLAS_CORETYPE": "Nehalem",
    "OPENBLAS_NUM_THREADS": "1",
}


def platform_name():
    """What else the last bits follow."""
    packages = (
        f"{name} {version(name)}" for name in ("numpy", "llvmlite", "libroadrunner", "emcee", "numba")
    )
    return ", ".join([platform.machine(), " ".join(platform.libc_ver()), *packages])


def recorded(case):
    path = RECORDS / f"{case}.json"
    return json.loads(path.read_text()) if path.is_file() else None


def todays_records(cases):
    return _in_plain_arithmetic("--print", *cases)


def todays_digests_of_released_cases():
    return _in_plain_arithmetic("--released")


def _in_plain_arithmetic(*arguments):
    """In a process of its own, since libraries choose their instructions as they load."""
    command = [sys.executable, "-P", __file__, *arguments]
    return json.loads(subprocess.check_output(command, env=os.environ | PLAIN_ARITHMETIC))


def is_undeclared_change(then, now):
    return then["draws"] != now["draws"] and all(then[key] == now[key] for key in ("fingerprint", "platform"))


def advice(case):
    return (
        f"the draws of '{case}' changed, but not their fingerprint. If that is meant, raise the sampler's "
        "`behaviour` in inference/methods.py or a version in engines/behaviour.py; then `make record-draws`"
    )


def _planned(changes):
    root = bundled_root()
    config = read_config(root / "config/config.yaml", root / "examples/gene_expression/config.yaml")
    (plan,) = plan_campaign(merge(config, changes), root).problems.values()
    return prepare_problem(plan.name, plan.definition), plan.methods


def _released_cases():
    for case, changes in json.loads((RELEASED / "cases.json").read_text()).items():
        problem, plans = _planned(changes)
        for method in ("am", "mh"):
            draws = run_to_verdict(problem, method, plans[method], 1).draws
            data = b"".join(column.tobytes() for column in draws.values())
            yield f"{case} {method}", hashlib.sha256(data).hexdigest()[:24]


def _run(case):
    name, method, changes = CASES[case]
    entry = {"regions": {name: _TOWN | changes}} if name == "town" else {"models": {name: changes}}
    problem, plans = _planned(entry | {"problems": [name]})
    method_plan = plans[method]
    draws = run_to_verdict(problem, method, method_plan, 1).draws
    task = stage_task(method, method_plan, "stationary", 1, [0])
    lengths = canonical([method_plan.chains, method_plan.lengths, method_plan.stage_settings])
    return {
        "fingerprint": digest(Provenance(problem, task).fingerprint(0, None), lengths),
        "draws": digest(*(column.tobytes() for column in draws.values())),
        "platform": platform_name(),
    }


def _record(cases):
    refused = []
    for case, now in todays_records(cases).items():
        if (then := recorded(case)) and is_undeclared_change(then, now):
            refused.append(advice(case))
        elif then != now:
            (RECORDS / f"{case}.json").write_text(json.dumps(now, indent=1) + "\n")
            print(f"{case}: recorded {'the same' if then and then['draws'] == now['draws'] else 'new'} draws")
    sys.exit("\n".join(refused) or None)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--print"]:
        print(json.dumps({case: _run(case) for case in sys.argv[2:]}))
    elif sys.argv[1:] == ["--released"]:
        print(json.dumps(dict(_released_cases())))
    else:
        _record(sys.argv[1:] or list(CASES))
