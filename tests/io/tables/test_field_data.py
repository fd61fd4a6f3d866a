"""Every ordinary form of a lab's table gives what the clean one gives."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import CONFIG, write_case

import bayeskrig as bk
from bayeskrig.io.tables.observations import read_survey
from bayeskrig.io.tables.reader import as_table

CLEAN = pd.DataFrame(
    {
        "time": pd.to_datetime(["2024-01-02"] * 2 + ["2024-03-14"] * 2),
        "site": ["MW-1", "MW 2"] * 2,
        "x": [1.5, 30.0] * 2,
        "y": [2.0, 4.0] * 2,
        "value": [7.0, 5.0, 1200.0, 0.5],
        "nondetect": [0, 1, 0, 0],
    }
)
SITES = pd.DataFrame({"Well": ["mw 2", "MW-1"], "Easting": [30, 1.5], "Northing": [4, 2]})
LAB = CLEAN.drop(columns="nondetect")
pytestmark = pytest.mark.filterwarnings("ignore:.*converted")


def read(table, **options):
    return read_survey(as_table(bk.Source(table, **options), "the table"))


def same(survey):
    clean = read(CLEAN)
    np.testing.assert_array_equal(survey.times, clean.times)
    for name, values in clean.readings.arrays().items():
        np.testing.assert_array_equal(survey.readings.arrays()[name], values, name)
    return True


def dated(first, second):
    return CLEAN.assign(time=[first] * 2 + [second] * 2)


FORMS = {
    "usual names": (
        CLEAN.set_axis(
            ["Sample Date", "WELL", "Easting (m)", "north", "Result", "Censored"], axis=1
        ),
        {},
    ),
    "named": (
        CLEAN.rename(columns={"value": "C6H6", "x": "E"}),
        {"columns": {"value": "c6h6", "x": "E"}},
    ),
    "second table": (CLEAN.drop(columns=["x", "y"]), {"sites": SITES}),
    "wide": (
        pd.DataFrame(
            {"Date": ["2024-01-02", "2024-03-14"], "MW-1": [7, 1200], "MW 2": ["<5", "0.5"]}
        ),
        {"sites": SITES},
    ),
    "filter": (
        pd.concat([CLEAN.assign(Analyte="Benzene "), CLEAN.assign(Analyte="pH", value="x")]),
        {"filter": {"constituent": "benzene"}},
    ),
    "day first": (dated("02/01/2024", "14/03/2024"), {}),
    "month first": (dated("1/2/2024 12:00 AM", "3/14/2024 12:00 AM"), {}),
    "short years": (dated("02.01.24", "14.03.24"), {"dates": "day-first"}),
    "month names": (dated("2-Jan-24", "March 14, 2024"), {}),
    "serial": (dated(45293, 45365).rename(columns={"time": "date"}), {}),
    "serial by setting": (dated(45293, 45365), {"dates": "serial"}),
    "compact": (dated(20240102, 20240314).rename(columns={"time": "date"}), {}),
    "zone": (dated("2024-01-01 19:00", "2024-03-13 20:00"), {"timezone": "America/New_York"}),
    "offsets": (dated("2024-01-02T05:30:00+05:30", "2024-03-13T21:00-0300"), {}),
    "date and clock": (CLEAN.assign(date=CLEAN.time.astype(str), time="00:00"), {}),
    "round": (CLEAN.assign(time=CLEAN.time - pd.to_timedelta([2, 0, 0, 3], "D")), {"round": 3}),
    "less than": (LAB.assign(value=["7", "< 5", "1.2e3", ".5"]), {}),
    "ND<": (LAB.assign(value=["7", "ND<5", "1200", "0.5"]), {}),
    "ND()": (LAB.assign(value=["7", "nd (5)", "1200", "0.5"]), {}),
    "flag and limit": (
        LAB.assign(value=[7, None, 1200, 0.5], flag=["J", "U", "", ""], LOD=[1, 5, 1, 0.1]),
        {},
    ),
    "word and limit": (LAB.assign(value=["7", "ND", "1200", "0.5"], limit=5), {}),
    "detected": (LAB.assign(detected=["Y", "N", "Y", "Y"]), {}),
    "units": (
        CLEAN.assign(value=[0.007, 5, 1.2, 500], units=["mg/L", "µg/l", "g m-3", "ng/l"]),
        {"units": "ug/l"},
    ),
    "row order": (CLEAN[::-1], {}),
}


@pytest.mark.parametrize("kind", ["frame", "csv", "xlsx"])
@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms_read_alike(tmp_path, form, kind):
    table, options = FORMS[form]
    path = tmp_path / f"table.{kind}"
    if kind == "csv":
        table.to_csv(path, index=False)
    elif kind == "xlsx":
        table.to_excel(path, index=False, startrow=2, startcol=1)
    assert same(read(table if kind == "frame" else path, **options))


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_station_series_in_netcdf(tmp_path, engine):
    data = xr.Dataset(
        {
            "benzene": (("time", "station"), CLEAN.value.values.reshape(2, 2), {"units": "ug/l"}),
            "nondetect": (("time", "station"), CLEAN.nondetect.values.reshape(2, 2)),
        },
        {"time": CLEAN.time.unique(), "x": ("station", [1.5, 30]), "y": ("station", [2.0, 4])},
    )
    data.to_netcdf(tmp_path / "table.nc", engine=engine)
    assert same(read(tmp_path / "table.nc", columns={"value": "benzene"}))
    assert read(data.drop_vars("nondetect")).unit == "ug/l"


def test_two_tables_side_by_side_on_one_sheet(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        CLEAN.drop(columns=["x", "y"]).rename(columns={"site": "Well"}).to_excel(book, index=False)
        SITES.to_excel(book, index=False, startcol=6)
    assert same(read(tmp_path / "book.xlsx", sites=tmp_path / "book.xlsx"))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (dated("02/01/2024", "03/04/2024"), {}, 'row 0, column .time.*Set dates = "day-first"'),
        (dated("13/01/2024", "03/14/2024"), {}, "row 2.*has its month first"),
        (dated("2024-10-27 02:30", "2024-11-01"), {"timezone": "Europe/Paris"}, "clocks change"),
        (dated("2024-01-02 10:00 EST", "2024-02-30"), {}, "is not a date"),
        (dated(1, 2).rename(columns={"time": "date"}), {}, 'dates = "number"'),
        (LAB.assign(value=["7", "ND", "1", "2"]), {}, "row 1.*non-detect with no limit"),
        (LAB.assign(value=["7", ">100", "1", "2"]), {}, "row 1.*not a finite number"),
        (CLEAN.assign(unit=["mg/l", "mg/l", "mg/kg", "mg/l"]), {}, "row 2.*cannot be converted"),
        (CLEAN.assign(unit=["mg/l", "", "ug/l", "mg/l"]), {}, "row 1, column 'unit'.*is empty"),
        (CLEAN.assign(analyte=list("aabb")), {}, "several constituents: a, b"),
        (CLEAN.assign(analyte="benzene"), {"filter": {"analyte": "benzen"}}, "mean 'benzene'"),
        (LAB.rename(columns={"value": "result"}).assign(conc=1), {}, "columns.value"),
        (CLEAN.assign(nondetect="perhaps"), {}, "neither yes nor no"),
        (CLEAN, {"sites": pd.concat([SITES, SITES.assign(Easting=0)])}, "at another place"),
        (CLEAN.rename(columns={"x": "lon", "y": "lat"}).assign(lat=151), {}, "swapped"),
        (CLEAN, {"crs": "EPSG:0"}, "unknown crs"),
        (FORMS["wide"][0].assign(**{"MW-1": "dry"}), {"sites": SITES}, "column 'MW-1': 'dry'"),
    ],
    ids=range(17),
)
def test_anything_else_names_the_row_the_column_and_the_remedy(table, options, message):
    with pytest.raises(bk.InputError, match=message):
        read(table, **options)


def test_a_comma_that_may_mark_thousands_is_not_guessed(tmp_path):
    (tmp_path / "t.tsv").write_text("x\ty\tvalue\n1\t2\t1,200\n3\t4\t5\n")
    with pytest.raises(bk.InputError, match="decimal = "):
        read(tmp_path / "t.tsv")
    assert read(tmp_path / "t.tsv", decimal=",").readings.values[0] == 1.2


def test_sentinels_are_dropped_and_a_misspelt_site_is_pointed_out():
    table = CLEAN.assign(value=[-9999, 5, 1, 2], site=["MW-1", "MW 2", "MW-1", "MW2"])
    with pytest.warns(bk.BayeskrigWarning) as caught:
        assert len(read(table, sites=SITES).times) == 2
    said = "\n".join(str(warning.message) for warning in caught)
    assert "row 3: the site 'MW2' is not in the sites" in said
    assert "misspelling of 'mw 2'" in said
    assert "dropped 1 row (0)" in said
    with pytest.warns(bk.BayeskrigWarning, match="'MW 2' and 'MW2' may be one"):
        assert len(read(table, missing=[]).times) == 4


def test_a_gross_outlier_is_flagged_by_its_row_until_the_site_repeats_it(scatter):
    assert not read(scatter).outliers.any()
    scatter.loc[17, "value"] *= 10
    days = pd.concat([scatter.assign(time=time) for time in range(4)], ignore_index=True)
    with pytest.warns(bk.BayeskrigWarning, match=r"outliers in 2 rows \(17, 57\)"):
        read(days)


def test_a_job_too_large_is_refused_before_it_starts(tmp_path, command):
    huge = CONFIG.replace("size = 13", "size = 200000").replace("size = 9", "size = 200000")
    assert "Use a coarser grid" in command("run", write_case(tmp_path, huge), status=2)
    rng = np.random.default_rng(0)
    with pytest.raises(bk.InputError, match="non-detects, at most 8,000 readings"):
        bk.krige(pd.DataFrame(rng.random((9000, 3)), columns=["x", "y", "value"]).assign(nd=True))


def test_near_misses_are_not_silent():
    with pytest.warns(bk.BayeskrigWarning, match="leaves out the rows with 'benzene.'"):
        survey = read(
            CLEAN.assign(analyte=["benzene", "ｂｅｎｚｅｎｅ", "benzene.", "pH"]),
            filter={"analyte": "benzene"},
        )
    assert len(survey.times) == 2
    with pytest.warns(bk.BayeskrigWarning, match="look like Excel dates"):
        assert read(dated(45293, 45365)).times[0] == 45293


def test_points_need_coordinates(scatter):
    with pytest.raises(bk.InputError, match="needs their coordinates"):
        bk.interpolate(scatter, at={"site": ["MW-1"]})


def test_a_calendar_with_no_leap_day_is_read(tmp_path):
    time = ("time", [0, 1], {"units": "days since 2024-02-28", "calendar": "noleap"})
    values = ("time", "x"), [[1.0, 2, 4], [2, 3, 5]]
    path = tmp_path / "climate.nc"
    xr.Dataset({"value": values}, {"time": time, "x": [0, 1, 2]}).to_netcdf(path, engine="h5netcdf")
    days = np.unique(read(path).times).astype("datetime64[D]")
    assert days.astype(str).tolist() == ["2024-02-28", "2024-03-01"]
