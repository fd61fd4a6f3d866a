"""Simulated rows in the layouts that agencies and laboratory databases export."""

import numpy as np
import pandas as pd
import pytest
from wells import LATITUDES, LONGITUDES, WELLS, as_frame, survey_of

import bayeskrig as bk

VALUES = WELLS.value.tolist()
SITES = WELLS.site.tolist()
pytestmark = pytest.mark.filterwarnings("ignore:.*converted")


def read(tmp_path, table, **options):
    text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
    (tmp_path / "export.csv").write_text(text, encoding="utf-8")
    return survey_of(tmp_path / "export.csv", **options)


def check(survey, time, unit, below=0):
    found = as_frame(survey)
    assert found.value.tolist() == VALUES
    assert found.below.tolist() == [True] * below + [False] * (6 - below)
    assert (found.x.tolist(), found.y.tolist()) == (LONGITUDES, LATITUDES)
    assert (survey.geography.spherical, found.site.nunique(), survey.unit) == (True, 6, unit)
    assert list(survey.all_times) == [np.datetime64(time)]


PORTAL = {
    ("ActivityTypeCode", "Activity_TypeCode"): ["Sample-Routine"] * 6
    + ["Quality Control Sample-Field Blank"],
    ("ActivityStartDate", "Activity_StartDate"): "2024-05-14",
    ("ActivityStartTime/Time", "Activity_StartTime"): [f"{9 + k:02d}:15:00" for k in range(7)],
    ("ActivityStartTime/TimeZoneCode", "Activity_StartTimeZone"): "CDT",
    ("ActivityDepthHeightMeasure/MeasureUnitCode", "Activity_DepthHeightMeasureUnit"): "ft",
    ("MonitoringLocationIdentifier", "Location_Identifier"): [*SITES, "Ash"],
    ("ActivityLocation/LatitudeMeasure", "Location_Latitude"): [*LATITUDES, 60],
    ("ActivityLocation/LongitudeMeasure", "Location_Longitude"): [*LONGITUDES, 10],
    ("ResultDetectionConditionText", "Result_ResultDetectionCondition"): ["Not Detected"]
    + [""] * 6,
    ("CharacteristicName", "Result_Characteristic"): "Arsenic",
    ("ResultMeasureValue", "Result_Measure"): ["", 0.013, 15, 17, 14, 20, 0.1],
    ("ResultMeasure/MeasureUnitCode", "Result_MeasureUnit"): ["", "mg/l", *["ug/l"] * 5],
    ("MeasureQualifierCode", "Result_MeasureQualifierCode"): "",
    ("AnalysisStartDate", "LabInfo_AnalysisStartDate"): "2024-06-01",
    ("DetectionQuantitationLimitTypeName", "DetectionLimit_TypeA"): "Reporting limit",
    ("DetectionQuantitationLimitMeasure/MeasureValue", "DetectionLimit_MeasureA"): 0.011,
    ("DetectionQuantitationLimitMeasure/MeasureUnitCode", "DetectionLimit_MeasureUnitA"): "mg/l",
}


@pytest.mark.parametrize("version", [0, 1])
def test_the_water_quality_portal(tmp_path, version):
    table = pd.DataFrame({names[version]: cells for names, cells in PORTAL.items()})
    with pytest.warns(bk.BayeskrigWarning, match=r"dropped 1 row \(8\) of quality control"):
        check(read(tmp_path, table), "2024-05-14", "ug/l", below=1)


def test_the_portals_stations_come_in_a_second_file(tmp_path):
    table = pd.DataFrame({n[0]: cells for n, cells in PORTAL.items() if "Location/" not in n[0]})[
        :6
    ]
    stations = {
        "OrganizationIdentifier": "X",
        "MonitoringLocationIdentifier": SITES,
        "VerticalMeasure/MeasureValue": 3,
    }
    stations |= {"LatitudeMeasure": LATITUDES, "LongitudeMeasure": LONGITUDES}
    check(read(tmp_path, table, sites=pd.DataFrame(stations)), "2024-05-14", "ug/l", below=1)


MONITORS = {
    "State Code": "01",
    "County Code": ["003"] * 3 + ["073"] * 3,
    "Site Num": ["0010", "0023", "1005"] * 2,
}
MONITORS |= {
    "Parameter Code": 42602,
    "POC": 1,
    "Latitude": LATITUDES,
    "Longitude": LONGITUDES,
    "Datum": "WGS84",
}
MONITORS |= {"Parameter Name": "Nitrogen dioxide (NO2)", "Date Local": "2024-05-14"}
MONITORS |= {"Units of Measure": "Parts per billion", "Date of Last Change": "2024-09-01"}


def test_airdata(tmp_path):
    hourly = {"Time Local": "22:00", "Date GMT": "2024-05-15", "Time GMT": "04:00", "MDL": 2.7}
    hourly |= {"Sample Measurement": VALUES, "Qualifier": ""}
    check(read(tmp_path, MONITORS | hourly), "2024-05-15T04", "Parts per billion")
    daily = {"Arithmetic Mean": VALUES, "1st Max Value": 30, "1st Max Hour": range(6), "AQI": 9}
    check(read(tmp_path, MONITORS | daily), "2024-05-14", "Parts per billion")
    download = {
        "Date": "05/14/2024",
        "Site ID": SITES,
        "POC": 1,
        "Daily Mean PM2.5 Concentration": VALUES,
    }
    download |= {
        "Units": "ug/m3 LC",
        "Daily AQI Value": 50,
        "Local Site Name": "",
        "AQS Parameter Code": 88101,
    }
    download |= {"Site Latitude": LATITUDES, "Site Longitude": LONGITUDES}
    check(read(tmp_path, download), "2024-05-14", "ug/m3 LC")


@pytest.mark.parametrize(
    "own",
    [
        {
            "locationId": range(6),
            "location": SITES,
            "utc": "2024-05-14T06:00:00+00:00",
            "local": "2024-05-14T08:00:00+02:00",
        },
        {
            "location_id": range(6),
            "location_name": SITES,
            "datetimeUtc": "2024-05-14T06:00:00Z",
            "datetimeLocal": "2024-05-14T08:00:00+02:00",
        },
        {
            "location_id": range(6),
            "sensors_id": range(6),
            "location": SITES,
            "datetime": "2024-05-14T08:00:00+02:00",
        },
    ],
    ids=range(3),
)
def test_openaq(tmp_path, own):
    table = pd.DataFrame(
        own | {"value": VALUES, "unit": "µg/m³", "latitude": LATITUDES, "longitude": LONGITUDES}
    )
    both = pd.concat([table.assign(parameter="no2"), table.assign(parameter="o3")])
    with pytest.raises(bk.InputError, match="several constituents: no2, o3"):
        read(tmp_path, both)
    check(read(tmp_path, both, filter={"parameter": "no2"}), "2024-05-14T06", "µg/m³")


def test_usgs_blocks_with_a_file_of_sites(tmp_path):
    sites = (
        "# sites\nagency_cd\tsite_no\tstation_nm\tdec_lat_va\tdec_long_va\n5s\t15s\t50s\t16s\t16s\n"
    )
    text = "# a long preamble, with commas\n" * 80
    for k, (value, lon, lat) in enumerate(zip(VALUES, LONGITUDES, LATITUDES, strict=True)):
        sites += f"USGS\t0{k}00\tWELL {k}\t{lat}\t{lon}\n"
        zone = "02:00\tEDT" if k % 2 else "01:00\tCDT"
        text += f"#\nagency_cd\tsite_no\tdatetime\ttz_cd\t6{k}_00060\t6{k}_00060_cd\n"
        text += "5s\t15s\t20d\t6s\t14n\t10s\n"
        text += f"USGS\t0{k}00\t2024-05-14 {zone}\t{value}\t{'P' if k else 'P:<'}\n"
    (tmp_path / "sites.rdb").write_text(sites)
    with pytest.warns(bk.BayeskrigWarning, match="dropped 1 row"):
        survey = read(
            tmp_path,
            text + "USGS\t0500\t2024-05-14 02:00\tEDT\tIce\tP\n",
            sites=tmp_path / "sites.rdb",
        )
    check(survey, "2024-05-14T06", "", below=1)


def test_erddap(tmp_path):
    table = pd.DataFrame({"station": SITES, "longitude": LONGITUDES, "latitude": LATITUDES})
    table = table.assign(time="2024-05-14T06:00:00Z", z=0.0, wtmp=VALUES, wtmp_qc_agg=1)
    units = ["", "degrees_east", "degrees_north", "UTC", "m", "degree_C", ""]
    header, _, body = table.to_csv(index=False).partition("\n")
    check(read(tmp_path, f"{header}\n{','.join(units)}\n{body}"), "2024-05-14T06", "degree_C")
    table.columns = [f"{n} ({u})" if u else n for n, u in zip(table, units, strict=True)]
    check(read(tmp_path, table), "2024-05-14T06", "degree_C")


def test_equis(tmp_path):
    table = {
        "#sys_sample_code": range(7),
        "sys_loc_code": [*SITES, "Ash"],
        "sample_date": "05/14/2024 00:00:00",
    }
    table |= {"sample_type_code": "N", "x_coord": "", "y_coord": "", "longitude": [*LONGITUDES, 10]}
    table |= {"latitude": [*LATITUDES, 60], "cas_rn": "71-43-2", "chemical_name": "Benzene"}
    table |= {"result_value": ["", *VALUES[1:], 99], "result_type_code": ["TRG"] * 6 + ["SUR"]}
    table |= {"detect_flag": [*"NYYYYYY"], "lab_qualifiers": "", "method_detection_limit": 0.002}
    table |= {
        "reporting_detection_limit": 0.011,
        "result_unit": "ug/l",
        "detection_limit_unit": "mg/l",
    }
    with pytest.warns(bk.BayeskrigWarning, match="quality control, whose result_type_code"):
        check(read(tmp_path, table), "2024-05-14", "ug/l", below=1)


def test_esdat(tmp_path):
    table = {
        "Site": "Depot",
        "LocCode": SITES,
        "Field_ID": SITES,
        "Sampled_Date-Time": "14 May 2024",
    }
    table |= {
        "Longitude": LONGITUDES,
        "Latitude": LATITUDES,
        "ChemName": "Zinc",
        "Sample_Type": "Normal",
    }
    table |= {
        "Prefix": ["<", "<", "", "", "", ""],
        "Result": VALUES,
        "Result_Unit": "µg/L",
        "EQL": 5,
    }
    check(read(tmp_path, table), "2024-05-14", "µg/L", below=2)
    with pytest.warns(bk.BayeskrigWarning, match="'T' and 'F' in 'Total_or_Filtered' are pooled"):
        read(tmp_path, table | {"Total_or_Filtered": [*"TFTFTF"]})
