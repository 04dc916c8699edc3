"""Print PyBNF's own objective values. Run by an interpreter that has `pybnf`, and not chainwright.

Standard input: JSON with `bng_command` and `jobs`, each a scratch copy of a `conf` and its `points`.
"""

import json
import os
import re
import sys
from pathlib import Path

from pybnf.algorithms.core import Result
from pybnf.parse import load_config
from pybnf.pset import PSet
from pybnf.registry import FIT_TYPE_REGISTRY


def objectives(conf, points, bng_command):
    os.chdir(conf.parent)
    text = re.sub(r"(?m)^(bng_command|continue_run|output_dir).*$", "", conf.read_text())
    conf.write_text(f"{text}\nbng_command = {bng_command}\noutput_dir = peer\n")
    Path("peer", "Results").mkdir(parents=True)
    config = load_config(conf.name)
    models = FIT_TYPE_REGISTRY[config.config["fit_type"]].cls(config).model_list
    for point in points:
        pset = PSet([variable.set_value(point[variable.name]) for variable in config.variables])
        folder = str(Path("peer").absolute())
        output = {m.name: m.copy_with_param_set(pset).execute(folder, m.name, 300) for m in models}
        result = Result(pset, output, "point")
        result.normalize(config.config["normalization"])
        yield float(config.obj.evaluate_multiple(result.simdata, config.exp_data, pset, config.constraints))


def outcome(job, bng_command):
    try:
        return list(objectives(Path(job["conf"]), job["points"], bng_command))
    except Exception as error:  # one job's failure must not hide the others' results
        return repr(error)


if __name__ == "__main__":
    request = json.load(sys.stdin)
    print("\n" + json.dumps([outcome(job, request["bng_command"]) for job in request["jobs"]]))
