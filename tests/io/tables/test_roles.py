"""No column that matters is ignored, and none that does not is mistaken for one that does."""

import re
import shlex
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from wells import LATITUDES, LONGITUDES, WELLS, as_frame, survey_of, twice

import bayeskrig as bk

LAB = WELLS.assign(value=[50, 50, 50, 17, 14, 20])
DATES = ["2024-05-14", "2024-08-20"]


def first_three(*marks, rest=""):
    return [*(marks * 3)[:3], rest, rest, rest]


MARKED = {
    "compound": LAB.assign(qualifier=first_three("U*", "U H", "U,D", rest="J")),
    "another name": LAB.assign(**{"Lab Qualifier": first_three("UJ")}),
    "several": LAB.assign(
        flag=["U", "", "", "", "", ""],
        qualifier=["", "<", "", "J", "", ""],
        remark_cd=["", "", "<", "", "E", ""],
    ),
    "words": LAB.assign(
        condition_flag=first_three("Not Detected", "below detection limit", "<LOQ")
    ),
    "yes and no": LAB.assign(below_lod=first_three("TRUE", rest="FALSE")),
    "detected": LAB.assign(detected=first_three("Not detected", rest="Detected")),
    "in the cell": LAB.assign(value=["50 U", "less than 50", "<50 UJ", "17 J", "14", "20"]),
    "no value": LAB.assign(value=[None, 0, None, 17, 14, 20], flag=first_three("ND"), RL=50, PQL=1),
    "a limit's own unit": LAB.assign(
        value=[None, None, None, 17, 14, 20],
        unit="ug/l",
        flag=first_three("U"),
        **{"limit (mg/l)": 0.05},
    ),
    "a column of the limits' units": LAB.assign(
        value=["ND", "ND", "ND", 17, 14, 20], unit="ug/l", limit=0.05, limit_unit="mg/l"
    ),
}


@pytest.mark.filterwarnings("ignore:.*converted")
@pytest.mark.parametrize("form", MARKED)
def test_non_detects(form):
    found = as_frame(survey_of(MARKED[form], units="ug/l"))
    assert found.value.tolist() == LAB.value.tolist()
    assert found.below.tolist() == first_three(True, rest=False)


def test_marks_that_are_of_something_else_are_not_taken():
    table = WELLS.assign(toluene=[5, 5, 5, 7, 8, 9], toluene_flag=first_three("U"), depth_unit="ft")
    survey = survey_of(table.assign(remarks="run 2 < 5 m from the pump", flag="unchecked"))
    assert (survey.readings.below.sum(), survey.unit) == (0, "")
    with pytest.warns(bk.BayeskrigWarning, match="'state' is not used. It may mark non-detects"):
        assert not survey_of(WELLS.assign(state=first_three("ND", rest="SD"))).readings.below.any()
    with pytest.warns(bk.BayeskrigWarning, match="marks 3 rows .* as rejected or as above a limit"):
        survey_of(WELLS.assign(qualifier=first_three("R", ">")))


def test_results_below_their_quantitation_limit():
    table = WELLS.assign(value=[-2, 13, 15, 17, 14, 20], unit="pCi/L", **{"PQL (nCi/L)": 0.014})
    with pytest.warns(bk.BayeskrigWarning, match="2 results are below.*quantitation_limit"):
        assert not survey_of(table).readings.below.any()
    found = as_frame(survey_of(table, columns={"quantitation_limit": "PQL (nCi/L)"}))
    assert found.value.tolist() == [14, 14, 15, 17, 14, 20]
    assert found.below.sum() == 2


@pytest.mark.parametrize(
    ("table", "unit", "expected"),
    [
        (WELLS.assign(unit="pCi/L"), "Bq/l", 11 * 0.037),
        (WELLS.assign(UOM="ppm"), "nmol/mol", 11_000),
        (WELLS.assign(unit="deg C"), "°F", 51.8),
        (WELLS.assign(value=WELLS.value.astype(str) + " mg/l"), "ug/l", 11_000),
        (WELLS.rename(columns={"value": "conc_mg_l"}), "ug/l", 11_000),
        (WELLS.assign(**{"Result/UnitCode": "mg/l as N"}), "ug/l as N", 11_000),
    ],
    ids=range(6),
)
def test_a_unit_is_converted_wherever_it_is_stated(table, unit, expected):
    with pytest.warns(bk.BayeskrigWarning, match="converted 6 rows"):
        assert as_frame(survey_of(table, units=unit)).value[0] == pytest.approx(expected)


@pytest.mark.parametrize("pair", [("ppb", "ug/m3"), ("mg/l as N", "mg/l as NO3"), ("ppt", "ppb")])
def test_units_that_need_more_than_a_factor_are_refused(pair):
    with pytest.raises(bk.InputError, match="cannot be converted"):
        survey_of(WELLS.assign(unit=list(pair) * 3))


def test_the_noise_and_the_coordinates_have_units_too():
    table = WELLS.assign(unit="ug/l", y=WELLS.y / 1000, sd=0.002)
    table = table.rename(columns={"x": "x (m)", "y": "y (km)", "sd": "sd (mg/l)"})
    with pytest.warns(bk.BayeskrigWarning, match="converted coordinates to m"):
        survey = survey_of(table, columns={"noise": "sd (mg/l)"})
    np.testing.assert_allclose(as_frame(survey).y, WELLS.y)
    np.testing.assert_allclose(survey.readings.noise, 2)


@pytest.mark.filterwarnings("ignore:.*the time is taken from")
@pytest.mark.parametrize(
    "columns",
    [
        {"Date": DATES, "Time": ["0900", "1430"]},
        {"Date": DATES[::-1], "Time": [1430, 900]},
        {"Date": [45426, 45524], "Time": ["09:00", "2:30 PM"]},
        {"Sample Date": DATES, "Sample Time": ["09:00", "14:30"]},
        {"Collected": DATES, "time": ["09:00", "14:30"], "Analysis date": DATES[::-1]},
        {
            "local": ["2024-05-14 11:00", "2024-08-20 16:30"],
            "utc": ["2024-05-14T09:00Z", "2024-08-20T14:30Z"],
        },
    ],
    ids=range(6),
)
def test_a_date_is_never_dropped_for_a_clock(columns):
    table = twice(WELLS, **columns)
    if columns.get("Time") == [1430, 900]:
        with pytest.warns(
            bk.BayeskrigWarning, match="'Date' is not used. If they are times of day"
        ):
            survey_of(table)
        return
    expected = np.array(["2024-05-14T09:00", "2024-08-20T14:30"], "M8[us]")
    np.testing.assert_array_equal(survey_of(table).all_times, expected)


@pytest.mark.filterwarnings("ignore:.*the time is taken from")
def test_hours_beside_dates_and_dates_in_parts():
    hourly = pd.concat([twice(WELLS, Hour=[6, 18]).assign(Date=date) for date in DATES])
    parts = hourly.drop(columns="Date").assign(
        Year=2024, Month=[5] * 12 + [8] * 12, Day=[14] * 12 + [20] * 12
    )
    expected = np.array([f"{date}T{hour}" for date in DATES for hour in ("06", "18")], "M8[us]")
    for table in (hourly, hourly.rename(columns={"Hour": "time"}), parts):
        np.testing.assert_array_equal(survey_of(table).all_times, expected)


@pytest.mark.filterwarnings("ignore:.*the time is taken from")
def test_a_row_that_lacks_a_date_that_was_found_is_dropped():
    table = twice(WELLS, collected=DATES)
    table.loc[3, "collected"] = ""
    with pytest.warns(bk.BayeskrigWarning, match=r"dropped 1 row \(3\) with no time"):
        assert len(survey_of(table).times) == 11


def test_what_was_right_before_stays_so():
    assert survey_of(twice(WELLS, time=[1, 2], date=DATES)).all_times.tolist() == [1, 2]
    assert not survey_of(WELLS.assign(Datum="WGS84")).timed
    assert not survey_of(twice(WELLS, visited=DATES), columns={"time": ""}).timed
    with pytest.warns(bk.BayeskrigWarning, match="'visited' is not used. It holds 2 dates"):
        assert not survey_of(WELLS.assign(visited=DATES * 3)).timed
    duplicates = pd.concat([WELLS, WELLS.assign(value=WELLS.value + 0.2)]).assign(
        lab=[*"AAAAAABBBBBB"]
    )
    with pytest.warns(bk.BayeskrigWarning, match="replicates, though they differ in 'lab'"):
        assert len(survey_of(duplicates).times) == 12


@pytest.mark.parametrize(
    "column",
    [
        {"parameter": ["no2", "o3"]},
        {"what": ["NO2", "PM2.5"]},
        {"zone": ["upper", "lower"]},
        {"level": [1000.0, 300.0]},
    ],
    ids=range(4),
)
def test_rows_of_two_kinds_are_refused_and_the_remedy_works(tmp_path, command, column):
    twice(WELLS, **column).to_csv(tmp_path / "t.csv", index=False)
    said = command("check", tmp_path / "t.csv", status=2)
    remedy = shlex.split(re.search(r'--filter \S+"', said)[0])
    assert "6 readings, 6 places" in command("check", tmp_path / "t.csv", *remedy)


def test_a_map_is_never_a_line_by_accident(tmp_path, command):
    table = pd.DataFrame(
        {"Mean": WELLS.value, "Site Latitude": LATITUDES, "Site Longitude": LONGITUDES}
    )
    for named in ({}, {"x": "Site Longitude"}, {"longitude": "Site Longitude"}):
        survey = survey_of(table, columns={"value": "Mean", **named})
        assert (survey.geography.spherical, len(survey.places()[0])) == (True, 6)
    WELLS.rename(columns={"x": "E", "y": "N"}).to_csv(tmp_path / "t.csv", index=False)
    assert "--column x=NAME and --column y=NAME" in command("check", tmp_path / "t.csv", status=2)
    assert "a line along 'E'" in command("check", tmp_path / "t.csv", "--column", "x=E")


def test_sentinels_are_no_places():
    lost = pd.concat([WELLS, pd.DataFrame({"site": ["Ivy"], "x": -9999, "y": -9999, "value": 15})])
    with pytest.warns(bk.BayeskrigWarning, match="dropped 1 row .* with no place"):
        assert survey_of(lost).readings.sites.points.min() == 50
    assert len(survey_of(WELLS.assign(x=WELLS.x - 1099)).times) == 6


@pytest.mark.parametrize(
    ("ours", "theirs", "named"),
    [
        ("station", "id", "id"),
        ("station", "id", "station"),
        ("station", "Code", None),
        ("Bore", "Ref", None),
    ],
)
def test_the_sites_key_may_have_another_name(ours, theirs, named):
    sites = pd.concat([WELLS, pd.DataFrame({"site": ["Unused"]})]).assign(aquifer=[*"AAAABBB"])
    survey = survey_of(
        WELLS[["site", "value"]].rename(columns={"site": ours}),
        sites=sites.drop(columns="value").rename(columns={"site": theirs})[::-1],
        columns={"site": named} if named else {},
        filter={"aquifer": "A"},
    )
    np.testing.assert_array_equal(as_frame(survey)[list(WELLS)], WELLS[:4])


def test_a_command_says_what_it_read(tmp_path, command):
    table = twice(MARKED["another name"], Date=DATES).assign(
        Units="ug/L", Crew="north", height=range(12)
    )
    table.to_csv(tmp_path / "t.csv", index=False)
    said = command("map", tmp_path / "t.csv", "--no-report", "--covariate", "height")
    assert "12 readings, 6 places, 6 named sites, 2 times (2024-05-14 to 2024-08-20)" in said
    assert "6 non-detects, in ug/L" in said
    assert "time = Date; site = site; x = x; y = y; value = value; unit = Units" in said
    assert "qualifier = Lab Qualifier; also = height\n  left out: Crew\n" in said


def simulated(seed):
    rng = np.random.default_rng(seed)
    places = pd.DataFrame(rng.uniform(0, 500, (12, 2)), columns=["x", "y"])
    table = pd.concat([places.assign(time=date) for date in DATES], ignore_index=True)
    value = rng.uniform(4, 9, 24)
    unit = rng.choice(["mg/l", "ug/l"], 24)
    below = np.isin(np.arange(24), rng.choice(24, 8, replace=False))
    value = np.where(below, 5, value) / np.where(unit == "mg/l", 1000, 1)
    marks = [{"qualifier": np.where(below, "U", "")}, {"nondetect": below.astype(int)}]
    return table.assign(value=value, unit=unit, **marks[seed % 2])


def outcome(table):
    """The readings, which are all that a map depends on; and what was said of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            survey = survey_of(table, units="ug/l")
        except bk.InputError as error:
            return None, str(error)
    found = as_frame(survey).drop(columns="site").to_numpy().tolist(), survey.geography.spherical
    return found, "\n".join(str(warning.message) for warning in caught)


WORDS = st.sampled_from(
    ["lab", "result", "flag", "date", "unit", "limit", "name", "code", "site", "depth", "q", "ü"]
)
NAMES = st.lists(WORDS, min_size=2, max_size=3).flatmap(
    lambda words: st.sampled_from([" ".join(words), "_".join(words), "".join(words).upper()])
)


@pytest.mark.slow
@settings(max_examples=150)
@given(seed=st.integers(0, 9), column=st.integers(0, 5), name=NAMES)
def test_renaming_a_column_never_changes_a_map_in_silence(seed, column, name):
    table = simulated(seed)
    found, said = outcome(table.rename(columns={table.columns[column]: name}))
    assert found is None or found == outcome(table)[0] or name in said


@pytest.mark.slow
@settings(max_examples=150)
@given(
    seed=st.integers(0, 9),
    name=NAMES,
    cells=st.sampled_from(
        [DATES, ["A", "B"], ["ft", "m"], [0.5, 3.25, 40], ["09:00", "14:30"], ["", "ok"], [0, 1]]
    ),
)
def test_adding_a_column_never_changes_a_map_in_silence(seed, name, cells):
    table = simulated(seed)
    found, said = outcome(table.assign(**{name: np.random.default_rng(seed).choice(cells, 24)}))
    assert found == outcome(table)[0] or name in said
