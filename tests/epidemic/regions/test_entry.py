import subprocess
import sys

import pytest
from support.regions import campaign, write_counts

from chainwright.core.errors import InputError

OWN = {"file": "a.csv", "population": 1000}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"n": 1}, "give cbsa, counties, state or file"),
        ({"cbsa": 12420, "state": "Texas"}, "not both"),
        ({"cbsa": 124200}, "not a code of five digits"),
        ({"counties": [0o6037]}, "in quotes"),
        ({"state": "Texas", "without_counties": [48453]}, "only with cbsa"),
        ({"cbsa": 12420, "counts": "cumulative"}, "does not apply"),
        ({"state": "Texas", "end": "2024-01-01"}, "stopped on 2023-03-23; for later counts"),
        ({"file": "a.csv"}, "needs a population"),
        ({**OWN, "start": "2020-05-01", "end": "2020-04-01"}, "before the start"),
        ({**OWN, "end": "7/9/2020"}, "not a date"),
        ({**OWN, "n": -1}, "auto or a whole number"),
        ({**OWN, "n": True}, "auto or a whole number"),
        ({**OWN, "n": 0, "priors": {"t_delta2": [0, 9]}}, "no such parameter"),
        ({**OWN, "priors": {"beta": {"normal": {"mean": 1, "sd": 1}}}}, "negative values"),
    ],
)
def test_a_wrong_entry_names_its_cause(tmp_path, entry, message):
    write_counts(tmp_path / "a.csv", [1])
    with pytest.raises(InputError, match=message):
        campaign(tmp_path, entry)


@pytest.mark.parametrize(
    ("entry", "needed"),
    [
        ({"cbsa": 12420}, ["co-est2019-alldata.csv", "list1_2020.xls", "us-counties-2020.csv"]),
        (
            {"counties": ["06037"], "origin": "2021-06-01", "end": "2021-12-31"},
            ["co-est2019-alldata.csv", "us-counties-2021.csv", "us-counties-2022.csv"],
        ),
        ({"state": "Texas"}, ["co-est2019-alldata.csv", "us-states.csv"]),
        (
            {"counties": ["06037"], "source": "jhu"},
            ["co-est2019-alldata.csv", "time_series_covid19_confirmed_US.csv"],
        ),
    ],
)
def test_a_region_retrieves_only_what_it_reads(tmp_path, entry, needed):
    assert sorted(path.split("/")[-1] for path in campaign(tmp_path, entry).sources) == needed


def test_planning_imports_no_pandas():
    modules = "chainwright.epidemic.regions.schema, chainwright.workflow.rules.regions"
    code = f"import sys, {modules}; print('pandas' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.parametrize(
    ("sampling", "step"), [({}, 0.01), ({"step": 0.2}, 0.2), ({"stabilizer": 0.001}, 0.2)]
)
def test_am_takes_the_published_step_unless_the_entry_says_how_it_should_move(tmp_path, sampling, step):
    write_counts(tmp_path / "a.csv", [1])
    methods = campaign(tmp_path, OWN | {"sampling": sampling}).problems["town"].methods
    assert (methods["am"].settings["step"], methods["mh"].settings["step"]) == (step, 0.2)
