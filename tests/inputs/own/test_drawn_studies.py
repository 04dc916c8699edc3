"""However a study is saved, it gives the matrix exponential's likelihood, or names the setting that does."""

from functools import cache

import numpy as np
import pytest
from support.entries import build_entry
from support.studies import MODEL, NOISE, TRUTH, draw_study, log_likelihood, records_of

from chainwright.core.errors import InputError
from chainwright.inputs.config.layers import merge

DOSES = {"into": {"1": "Gut", "2": "Blood"}, "factor": {"Gut": "F"}, "lag": {"Gut": "tlag"}, "duration": "D0"}
DOSE_ITEMS = ["AMT", "CMT", "RATE", "SS", "II", "ADDL"]
MONOLIX = {"AMT": "AMOUNT", "CMT": "ADM", "RATE": "INFUSION RATE", "SS": "STEADY STATE", "DV": "Y"}
MONOLIX |= {"II": "INTERDOSE INTERVAL", "ADDL": "ADDITIONAL DOSES", "OCC": "OCCASION"}


def csv(frame, **options):
    return frame.to_csv(index=False, **{"na_rep": "."} | options)


def apart(records):
    doses, samples = (records[code == records.EVID] for code in (1, 0))
    return samples[["ID", "OCC", "TIME", "DV"]], doses.drop(columns=["EVID", "DV"])


def two_tables(samples, doses, **keys):
    return {"data": csv(samples), "doses": {"data": csv(doses)}} | keys


# Each layout gives the entry's keys, and those that settle a refusal if it may be refused.


def nonmem(records, rng):
    return {"data": csv(records)}, None


def with_demographics(records, rng):
    people = {name: dict(zip(records.ID.unique(), rng.permutation(x), strict=True)) for name, x in
              {"AGE": [31, 45, 62], "SEX": ["F", "M", "F"], "SITE": [1, 1, 2]}.items()}  # fmt: skip
    more = {name: records.ID.map(values) for name, values in people.items()}
    more |= {"comment": rng.choice(["", "late", "ok"], len(records)), "MDV": records.EVID}
    return {"data": csv(records.assign(**more).rename(columns={"ID": "USUBJID"}))}, None


def resets_in_place_of_occasions(records, rng):
    starts = (records.TIME == 0) & (records.OCC > 1)
    return {"data": csv(records.assign(EVID=records.EVID.mask(starts, 4)).drop(columns="OCC"))}, None


def monolix(records, rng):
    return {
        "data": csv(records.drop(columns="EVID").rename(columns=MONOLIX), sep=";", decimal=",", na_rep="")
    }, None


def sorted_by_time(records, rng):
    return {"data": csv(records.sort_values("TIME", kind="stable"))}, None


def doses_first(records, rng):
    return {"data": csv(records.sort_values("EVID", ascending=False, kind="stable"))}, None


def shuffled(records, rng):
    return {"data": csv(records.sample(frac=1, random_state=rng))}, {"time_runs_back": "sort"}


def separate(records, rng):
    samples, doses = apart(records)
    return two_tables(
        samples.sample(frac=1, random_state=rng), doses.rename(columns={"ID": "Subject ID"})
    ), None


def labels_as_typed(records, rng):
    samples, doses = apart(records)
    return two_tables(samples, doses.assign(ID=doses.ID.replace({"S1": "s1", "S2": "S 02"}))), None


def doses_in_minutes(records, rng):
    samples, doses = apart(records)
    doses = doses.assign(TIME=60 * doses.TIME, II=60 * doses.II)
    doses = doses.assign(RATE=doses.RATE.mask(doses.RATE > 0, doses.RATE * 24 / 1000))
    doses = doses.rename(columns={"TIME": "time_min", "AMT": "amount (mg)", "RATE": "rate (g/day)"})
    return two_tables(samples.rename(columns={"TIME": "Time (h)"}), doses), {"time_unit": "h"}


def unknown_subject(records, rng):
    return {"data": csv(records.rename(columns={"ID": "Proband"}))}, {"subject": ["Proband"]}


def unknown_occasion(records, rng):
    return {"data": csv(records.rename(columns={"OCC": "Durchgang"}))}, {"subject": ["ID", "Durchgang"]}


def unknown_occasion_in_two_tables(records, rng):
    samples, doses = (table.rename(columns={"OCC": "Durchgang"}) for table in apart(records))
    return two_tables(samples, doses), {"subject": ["ID", "Durchgang"]}


def no_occasion(records, rng):
    return {"data": csv(records.drop(columns="OCC"))}, {"time_runs_back": "reset"}


def labels_within_studies(records, rng):
    named = records.assign(STUDY=records.ID.map({"S1": "a", "S2": "b", "S3": "b"}))
    return {"data": csv(named.assign(ID=named.ID.replace({"S2": "S1"})))}, {"subject": ["ID", "STUDY"]}


def unknown_rate(records, rng):
    samples, doses = apart(records)
    doses = doses.rename(columns={"RATE": "Pumpe"}).assign(duration=0)
    return two_tables(samples, doses), {"doses": {"columns": {"rate": "Pumpe"}}}


def coded_gaps(records, rng):
    return {"data": csv(records.assign(WT=records.WT.fillna(-99)))}, {"missing": [-99]}


LAYOUTS = [
    *(
        nonmem,
        with_demographics,
        resets_in_place_of_occasions,
        monolix,
        sorted_by_time,
        doses_first,
        shuffled,
    ),
    *(separate, labels_as_typed, doses_in_minutes, unknown_subject, unknown_occasion, no_occasion),
    *(unknown_occasion_in_two_tables, labels_within_studies, unknown_rate, coded_gaps),
]


@cache
def study_of(seed):
    study = draw_study(np.random.default_rng(seed))
    return study, log_likelihood(study, TRUTH)


def problem_of(folder, keys, fitted=tuple(TRUTH)):
    """What is not fitted is a number in the formulas, so that the table alone says when doses arrive."""
    doses = DOSES if len(fitted) > 1 else {"factor": {"Gut": 0.7}, "lag": {"Gut": 0.6}, "duration": 1.7}
    entry = {
        "doses": DOSES | doses,
        "parameters": {name: [0, 3] for name in fitted},
        "solver": {"rtol": 1e-8},
    }
    entry["observations"] = {"conc": {"noise": {"normal": NOISE}}}
    return build_entry(folder, model=MODEL, **merge(entry, keys))


def check_layout(folder, seed, layout):
    study, known = study_of(seed)
    keys, settling = layout(records_of(study), np.random.default_rng(seed))
    try:
        problem = problem_of(folder, keys, ["k"])
    except InputError as error:
        assert settling, error
        (setting,) = settling
        assert f"`{setting}" in str(error)
        problem = problem_of(folder, merge(keys, settling), ["k"])
    assert problem.log_likelihood([TRUTH["k"]])[0] == pytest.approx(known, abs=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(2))
def test_every_layout_gives_the_likelihood_or_the_setting_that_does(tmp_path, seed, layout):
    check_layout(tmp_path, seed, layout)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2, 30))
def test_the_same_for_many_studies(tmp_path, seed):
    for layout in LAYOUTS:
        check_layout(tmp_path, seed, layout)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 12))])
def test_a_fitted_lag_bioavailability_and_duration_with_their_gradient(tmp_path, seed):
    study, known = study_of(seed)
    problem = problem_of(tmp_path, {"data": csv(records_of(study))})
    assert problem.log_likelihood(TRUTH, "roadrunner")[0] == pytest.approx(known, abs=1e-3)
    value, gradient = problem.log_likelihood_and_gradient(TRUTH, "compiled")
    assert value[0] == pytest.approx(known, abs=1e-3)

    def slope(name):
        up, down = (log_likelihood(study, TRUTH | {name: TRUTH[name] + step}) for step in (1e-6, -1e-6))
        return (up - down) / 2e-6

    np.testing.assert_allclose(gradient[0], list(map(slope, problem.parameter_names)), rtol=1e-3, atol=1e-2)
