"""Census tables and case reports: made-up files in their publishers' forms, then the real ones."""

from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest
from support.regions import ORIGIN, definition

from chainwright.campaign.config.resolve import plan_campaign, read_config
from chainwright.core.errors import InputError
from chainwright.epidemic.build import build_region
from chainwright.epidemic.regions import census, reports
from chainwright.epidemic.regions.data import read_region
from chainwright.epidemic.regions.problem import fitted_counts
from chainwright.locations import bundled_root

POPULATIONS = """SUMLEV,STATE,COUNTY,STNAME,CTYNAME,POPESTIMATE2019
040,06,000,California,California,700
050,06,001,California,Alameda County,300
050,06,037,California,Los Angeles County,400
040,29,000,Missouri,Missouri,100
050,29,037,Missouri,Cass County,10
050,29,047,Missouri,Clay County,20
050,29,095,Missouri,Jackson County,30
050,29,165,Missouri,Platte County,40
040,35,000,New Mexico,New Mexico,50
050,35,013,New Mexico,Doña Ana County,50
"""
TIMES = """date,county,state,fips,cases,deaths
2020-01-21,Los Angeles,California,06037,1,0
2020-01-21,Doña Ana,New Mexico,35013,50,0
2020-01-22,Los Angeles,California,06037,4,0
2020-01-22,Alameda,California,06001,1,0
2020-01-22,Unknown,California,,100,0
2020-01-22,Cass,Missouri,29037,2,0
2020-01-23,Los Angeles,California,06037,9,0
2020-01-23,Cass,Missouri,29037,2,0
2020-01-23,Kansas City,Missouri,,7,0
2020-01-23,Doña Ana,New Mexico,35013,60,0
2020-01-24,Los Angeles,California,06037,10,0
2020-01-24,Cass,Missouri,29037,3,0
2020-01-24,Kansas City,Missouri,,8,0
2020-01-24,Doña Ana,New Mexico,35013,66,0
"""
STATES = "date,state,fips,cases,deaths\n2020-01-21,California,06,1,0\n2020-01-22,California,06,105,0\n"
HOPKINS = """UID,FIPS,Admin2,Province_State,Combined_Key,1/22/20,1/23/20,1/24/20
84006037,6037.0,Los Angeles,California,"Los Angeles, California, US",1,3,8
84090006,90006.0,Unassigned,California,"Unassigned, California, US",0,10,10
84070003,,Kansas City,Missouri,"Kansas City,Missouri,US",0,1,2
"""
MISSOURI = [29037, 29047, 29095, 29165]


@pytest.fixture
def read(tmp_path):
    book = openpyxl.Workbook()
    for row in (
        ["List 1. Areas"],
        ["CBSA Code", "Metropolitan Division Code", "CBSA Title", "FIPS State Code", "FIPS County Code"],
        ["11111", "11114", "Two Bays, CA", "06", "001"],
        ["11111", None, "Two Bays, CA", "06", "037"],
        ["Source: made up"],
    ):
        book.active.append(row)
    book.save(tmp_path / "delineation")
    (tmp_path / "populations").write_text(POPULATIONS, encoding="latin-1")

    def read(text, **entry):
        (tmp_path / "reports").write_text(text, encoding="utf-8")
        settings = definition(tmp_path, **entry)
        settings["counts"] |= {key: str(tmp_path / key) for key in ("delineation", "populations", "reports")}
        return read_region(settings)

    return read


@pytest.mark.parametrize(
    ("text", "entry", "population", "counts"),
    [
        (TIMES, {"cbsa": 11111}, 700, [4, 4, 1]),
        (TIMES, {"cbsa": 11111, "without_counties": ["06001"], "population": 9}, 9, [3, 5, 1]),
        (TIMES, {"cbsa": 11111, "counties": MISSOURI}, 800, [6, 11, 3]),
        (TIMES, {"counties": [35013]}, 50, [np.nan, 10, 6]),
        (STATES, {"state": "california"}, 700, [104]),
        (STATES, {"state": 6}, 700, [104]),
        (HOPKINS, {"counties": ["06037"], "source": "jhu"}, 400, [np.nan, 2, 5]),
        (HOPKINS, {"counties": MISSOURI, "source": "jhu"}, 100, [np.nan, 1, 1]),
        (HOPKINS, {"state": "California", "source": "jhu"}, 700, [np.nan, 12, 5]),
    ],
    ids=range(9),
)
def test_the_publishers_own_forms(read, text, entry, population, counts):
    data = read(text, **entry)
    assert data.population == population
    np.testing.assert_array_equal(data.counts.values, counts)


def test_the_times_counties_go_on_in_the_next_years_file(read, tmp_path):
    def year(*rows):
        return "\n".join(
            ["date,county,state,fips,cases", *(f"{day},Cook,California,06037,{n}" for day, n in rows)]
        )

    entry = {"counties": ["06037"], "origin": "2020-12-30"}
    first = year(("2020-12-30", 10), ("2020-12-31", 14))
    assert "after 2020-12-31, set a later `end`" in read(first, **entry).counts.notes[1]
    later = tmp_path / "resources/retrieved/nyt/us-counties-2021.csv"
    later.parent.mkdir(parents=True)
    later.write_text(year(("2021-01-01", 20), ("2021-01-02", 29)))
    assert read(first, **entry, end="2021-01-01").counts.values.tolist() == [4, 6, 9]


def test_a_latin_1_name_keeps_its_accent(read):
    assert read(TIMES, counties=[35013]).counts.notes[0] == "Doña Ana County: 1 county, 50 people in 2019"


@pytest.mark.parametrize(
    ("text", "entry", "message"),
    [
        (TIMES, {"cbsa": 22222}, "no metropolitan or micropolitan area with the code 22222"),
        (TIMES, {"cbsa": 11114}, "a division of the area 11111"),
        (TIMES, {"counties": [48999]}, "no county with the FIPS code 48999"),
        (TIMES, {"cbsa": 11111, "without_counties": [35013]}, "35013 .* is not in Two Bays"),
        (TIMES, {"counties": [29037]}, "Kansas City, Missouri as one.* 29047, 29095, 29165"),
        (STATES, {"state": "Califronia"}, "Did you mean 'California'"),
        (STATES, {"state": "Missouri"}, "reports no case in Missouri"),
        (STATES, {"cbsa": 11111}, "no column 'county'"),
        (TIMES[:-12], {"cbsa": 11111}, "cut short .*Row #15"),
        (TIMES + TIMES.splitlines()[1], {"cbsa": 11111}, "line 16: duplicate day"),
        (TIMES.replace(",9,", ",x,"), {"cbsa": 11111}, "line 8: 'x' is not a number"),
    ],
    ids=range(11),
)
def test_wrong_places_and_damaged_reports(read, text, entry, message):
    with pytest.raises(InputError, match=message):
        read(text, **entry)


AREAS = {
    **{"new_york": 35620, "los_angeles": 31080, "chicago": 16980, "dallas": 19100, "houston": 26420},
    **{"washington": 47900, "miami": 33100, "philadelphia": 37980, "atlanta": 12060, "phoenix": 38060},
    **{"boston": 14460, "san_francisco": 41860, "riverside": 40140, "detroit": 19820, "seattle": 42660},
}
ADJUSTMENTS = {"chicago": {"counties": [17091]}, "washington": {"without_counties": [51113]}}


@pytest.fixture(scope="module")
def real(shared_data, tmp_path_factory):
    """The published definitions, and a reader of areas, both on the files where they lie."""
    folder = tmp_path_factory.mktemp("real")
    raw = read_config(bundled_root() / "config" / "config.yaml")
    plans = plan_campaign(raw | {"retrieved_dir": str(shared_data), "offline": True}, folder).problems
    paths = {
        "delineation": str(shared_data / "census/list1_2020.xls"),
        "populations": str(shared_data / "census/co-est2019-alldata.csv"),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(census, "read_table", cache(census.read_table))
        yield plans, lambda **entry: census.find_area(definition(folder, **entry)["counts"] | paths)


def test_austin(real, shared_data):
    area = real[1](cbsa=12420)
    counts = reports.read_reports("nyt", shared_data / "nyt/us-counties-2020.csv.gz", area, ORIGIN)
    assert (len(area.counties), area.population, counts.values[170]) == (5, 2_227_083, 623)


@pytest.mark.parametrize("name", AREAS)
def test_the_county_file_gives_the_published_series(real, shared_data, name):
    plans, find = real
    published = read_region(plans[name].definition)
    assert find(cbsa=AREAS[name]).population == published.population
    area = find(cbsa=AREAS[name], **ADJUSTMENTS.get(name, {}))
    counts = reports.read_reports("nyt", shared_data / "nyt/us-counties-2020.csv.gz", area, ORIGIN)
    np.testing.assert_array_equal(counts.values[:171], published.counts.values)


@pytest.mark.parametrize("name", ["new_york", "detroit"])
def test_published_log_likelihoods(real, shared_data, name):
    points = pd.read_csv(shared_data.parent / "reference/covid_published_points.csv", index_col="region")
    point = points.loc[name].dropna()
    problem = build_region(name, real[0][name].definition)
    assert problem.parameter_names == list(point.index[:-1])
    assert problem.log_likelihood(point[:-1]) == pytest.approx(point["log_likelihood"], abs=0.01)


@pytest.mark.parametrize("name", AREAS)
def test_no_published_count_is_taken_for_a_skipped_day(real, name):
    settings = real[0][name].definition
    data = read_region(settings)
    for end in (None, "2020-05-15", "2020-06-08", "2020-07-01"):
        counts = fitted_counts(settings | {"end": end}, data)
        np.testing.assert_array_equal(counts.values, data.counts.values[: len(counts.values)])
        assert counts.spans.max() == 1
