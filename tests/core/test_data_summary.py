from support.entries import build_entry

from chainwright.core.data_summary import data_summary


def test_rows_replicates_and_limits_of_each_experiment(tmp_path):
    table = "experiment,time,A (mM),A.1\nlow,1,7,8\nlow,2,5,\nlow,3,,\nhigh,1,>9,>9\nhigh,9,<1,2\n"
    problem = build_entry(tmp_path, table, experiments={"low": [{}], "high": [{"set": {"A": 20}}]})
    assert list(data_summary(problem)) == [
        "A (mM) in high: 4 measurements, 2 replicates at 2 points, 1 below a limit, 2 above a limit",
        "A (mM) in low: 3 measurements, 1 to 2 replicates at 2 points, 1 row only predicted",
    ]


def test_many_subjects_are_summed(tmp_path):
    table = "ID,time,A\n" + "".join(f"{i},1,7\n" for i in range(1, 41))
    lines = list(
        data_summary(build_entry(tmp_path, table, parameters={"k": {"uniform": [0, 1], "per": "ID"}}))
    )
    assert (lines[0], lines[-1]) == ("A in ID=1: 1 measurement", "A in 28 more experiments: 28 measurements")
