"""Columns and headers that look like one thing and are another."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
from wells import LATITUDES, LONGITUDES, WELLS, as_frame, survey_of

import bayeskrig as bk
from bayeskrig.io.units import conversion

FIRST = ["U", "", "", "", "", ""]
LAST = ["", "", "", "", "", "U"]
LEAD = [1.5, 2.5, 3.1, 0.2, 0.9, 0.1]
HOURS = ["2024-05-14 09:00"] * 6


@pytest.mark.parametrize(
    "names",
    [("Qual", "Qual"), ("flag", "flag"), ("flag", "flag.1"), ("NO3_flag", "Pb_flag")],
    ids="-".join,
)
@pytest.mark.parametrize("marks_first", [False, True])
@pytest.mark.parametrize(("analyte", "marks"), [("Nitrate", FIRST), ("Lead", LAST)])
def test_each_analyte_has_its_own_marks(tmp_path, names, marks_first, analyte, marks):
    pairs = [
        [pd.Series(WELLS.value, name="Nitrate"), pd.Series(FIRST, name=names[0])],
        [pd.Series(LEAD, name="Lead"), pd.Series(LAST, name=names[1])],
    ]
    columns = [own for pair in pairs for own in (pair[::-1] if marks_first else pair)]
    pd.concat([WELLS[["x", "y"]], *columns], axis=1).to_csv(tmp_path / "lab.csv", index=False)
    found = as_frame(survey_of(tmp_path / "lab.csv", columns={"value": analyte}))
    assert found.below.tolist() == [mark == "U" for mark in marks]


def test_a_validators_marks_count_wherever_they_stand():
    table = WELLS.assign(lab_qualifier=FIRST, dilution=LEAD, validator_qualifier=LAST)
    assert survey_of(table).readings.below.sum() == 2


@pytest.mark.parametrize(
    "column",
    [
        {"Operator": ["ND", "LT", "JB", "ND", "LT", "JB"]},
        {"site_prefix": ["ND", "SD", "MN", "ND", "SD", "MN"]},
        {"wind_flag": ["U", "V", "W", "U", "V", "W"]},
    ],
    ids=lambda column: next(iter(column)),
)
def test_initials_are_not_marks(column):
    with pytest.warns(bk.BayeskrigWarning, match="is not used. It may mark non-detects"):
        assert not survey_of(WELLS.assign(**column)).readings.below.any()


def test_a_reduced_level_is_no_reporting_limit():
    table = WELLS.assign(value=["ND", 13, 15, 17, 14, 20], **{"RL (m AHD)": LEAD})
    with pytest.raises(bk.InputError, match="non-detect with no limit"):
        survey_of(table)


DOUBTS = {
    "GMT-05:00, but they are read as UTC": WELLS.assign(**{"Date Time (GMT-05:00)": HOURS}),
    "PST, but they are read as UTC": WELLS.assign(**{"time (PST)": HOURS}),
    "EST, PST, but all are read in one": WELLS.assign(time=HOURS, tz=["EST", "PST"] * 3),
    "degrees west": pd.DataFrame({"Longitude (W)": LONGITUDES, "lat": LATITUDES, "value": LEAD}),
    "hemispheres": WELLS.assign(NS=["N", "S"] * 3),
    "only counts the rows": WELLS.drop(columns="value").assign(Reading=range(1, 7), Pb=LEAD),
    "no sound readings .Field Blank": WELLS.assign(kind=["Field Blank"] + ["Normal"] * 5),
    "no sound readings .4": WELLS.assign(qc=[1, 1, 4, 1, 1, 2]),
    "no sound readings .-1": WELLS.assign(Validity=[1, 1, -1, 1, 1, 2]),
    "several zones": WELLS.assign(x=WELLS.x + 5e5, Zone=["17N", "18N"] * 3),
    "z is in ft and x in m": WELLS.rename(columns={"x": "x (m)"}).assign(**{"z (ft)": LEAD}),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_what_is_not_acted_on_is_named(doubt):
    with pytest.warns(bk.BayeskrigWarning, match=doubt):
        survey_of(DOUBTS[doubt])


def test_a_zone_that_is_given_must_agree_with_the_header():
    table = WELLS.assign(**{"time (UTC)": HOURS})
    survey_of(table)
    with pytest.warns(bk.BayeskrigWarning, match="but they are read as Europe/Paris"):
        survey_of(table, timezone="Europe/Paris")


def test_remedies_lead_to_the_right_map():
    with pytest.raises(bk.InputError, match="If the comma separates thousands, take it out"):
        survey_of(WELLS.assign(value=["1,200", 950, 800, 700, 600, 500]))
    periods = WELLS.assign(Start="2024-05-01", End="2024-05-08")
    with pytest.warns(
        bk.BayeskrigWarning, match='columns.start = "Start" and columns.time = "End"'
    ):
        survey_of(periods)
    assert conversion("umhos/cm", "mS/cm") == (0.001, 0)


def test_the_valid_range_of_scaled_floats_is_on_the_stored_scale(tmp_path):
    with netCDF4.Dataset(tmp_path / "h.nc", "w") as file:
        file.createDimension("x", 4)
        file.createVariable("x", "f8", "x")[:] = range(4)
        h = file.createVariable("h", "f4", "x")
        h.scale_factor = np.float32(100)
        h.valid_range = np.array([0, 1], "f4")
        h[:] = [20, 100, 70, 150]
    with netCDF4.Dataset(tmp_path / "h.nc") as file:
        expected = file["h"][:].compressed()
    with pytest.warns(bk.BayeskrigWarning, match="dropped 1 row"):
        np.testing.assert_allclose(as_frame(survey_of(tmp_path / "h.nc")).value, expected)
