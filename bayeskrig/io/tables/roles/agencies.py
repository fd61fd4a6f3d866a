"""The layouts in which agencies and laboratory databases export their results.

Names are compared without case or punctuation. Of several for one job, the first that a table
has is taken.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.columns import bare, key
from bayeskrig.io.tables.table import Table, count_rows
from bayeskrig.options.spelling import setting


@dataclass(frozen=True)
class Agency:
    """One layout. Each text lists names, with spaces between them.

    Attributes:
        signs: A table has this layout if it has a column from each of these lists.
        roles: For a role, its columns.
        site_parts: Columns that together name a site.
        zone: The column of time zones.
        kinds: Columns whose values should not be pooled without a thought.
        controls: For a column, a pattern that marks the rows that are not samples of the field.
        no_data: Words that stand for no value.
    """

    signs: tuple[str, ...]
    roles: Mapping[str, str]
    site_parts: str = ""
    zone: str = ""
    kinds: str = ""
    controls: Mapping[str, str] = field(default_factory=dict)
    no_data: str = ""


_BLANKS_AND_SPIKES = r".*(blank|spike|reference|laboratory control|calibration|surrogate).*"

AGENCIES = {
    "the Water Quality Portal": Agency(
        signs=("ResultMeasureValue Result_Measure",),
        roles={
            "value": "ResultMeasureValue Result_Measure",
            "unit": "ResultMeasure/MeasureUnitCode Result_MeasureUnit",
            "time": "ActivityStartDate Activity_StartDate",
            "site": "MonitoringLocationIdentifier Location_Identifier",
            "longitude": "ActivityLocation/LongitudeMeasure Location_LongitudeStandardized "
            "Location_Longitude",
            "latitude": "ActivityLocation/LatitudeMeasure Location_LatitudeStandardized "
            "Location_Latitude",
            "constituent": "CharacteristicName Result_Characteristic",
        },
        zone="ActivityStartTime/TimeZoneCode Activity_StartTimeZone",
        kinds="ResultSampleFractionText Result_SampleFraction ActivityMediaName Activity_Media "
        "MethodSpeciationName Result_MethodSpeciation USGSPCode StatisticalBaseCode",
        controls={
            "ActivityTypeCode Activity_TypeCode": _BLANKS_AND_SPIKES,
            "ResultStatusIdentifier Result_MeasureStatusIdentifier": "rejected",
        },
    ),
    "EPA AirData": Agency(
        signs=("POC Site_Num", "Parameter_Code AQS_Parameter_Code Units_of_Measure"),
        roles={
            "value": "Sample_Measurement Arithmetic_Mean",
            "unit": "Units_of_Measure",
            "time": "Time_GMT Date_Local Year",
            "constituent": "Parameter_Name Parameter",
        },
        site_parts="State_Code County_Code Site_Num",
        kinds="Sample_Duration Metric_Used AQS_Parameter_Code",
    ),
    "OpenAQ": Agency(
        signs=("parameter", "value", "utc datetimeUtc date.utc sensors_id"),
        roles={
            "time": "utc datetimeUtc date.utc",
            "site": "location_id location",
            "longitude": "coordinates.longitude",
            "latitude": "coordinates.latitude",
        },
    ),
    "the USGS": Agency(
        signs=("agency_cd", "site_no"),
        roles={
            "value": "result_va sl_lev_va lev_va peak_va discharge_va mean_va",
            "time": "datetime sample_dt lev_dt peak_dt measurement_dt",
            "site": "site_no",
            "longitude": "dec_long_va",
            "latitude": "dec_lat_va",
            "constituent": "parm_cd",
        },
        zone="tz_cd lev_tz_cd sample_start_time_datum_cd",
        kinds="medium_cd sl_datum_cd",
        no_data="Ice Eqp Ssn Dis Bkw Fld Mnt Rat Tst Pr Pmp",
    ),
    "EQuIS": Agency(
        signs=("sys_loc_code sys_sample_code", "chemical_name cas_rn"),
        roles={
            "value": "report_result_value result_value result_numeric result_text",
            "unit": "report_result_unit result_unit",
            "time": "sample_date",
            "site": "sys_loc_code",
            "constituent": "chemical_name cas_rn",
        },
        kinds="fraction sample_matrix_code matrix_code",
        controls={
            "sample_type_code": "[aeflmrt]b|bs|bd|bsd|ms|msd|sd|lcs|lcsd",
            "result_type_code": "sur|surr|is|sc",
            "reportable_result": "no?",
        },
    ),
    "ESdat": Agency(
        signs=("ChemName OriginalChemName", "Prefix LocCode Location_Code"),
        roles={
            "value": "Concentration Conc_num Result",
            "unit": "Output_Unit Result_Unit",
            "time": "Sampled_Date_Time",
            "site": "LocCode Location_Code Field_ID",
            "constituent": "ChemName OriginalChemName",
        },
        kinds="Total_or_Filtered Matrix_Type",
        controls={
            "Sample_Type": "rinsate|trip_[bs]|field_b|mb|ms|ms_d|lcs|lcs_d|crm|srm|ncp",
            "Result_Type": "sur|sc",
        },
    ),
}


def columns_among(columns: Iterable[object], names: str) -> list[str]:
    """Those that have one of the names, in the order of the names."""
    present = {bare(column): str(column) for column in columns}
    return [present[bare(name)] for name in names.split() if bare(name) in present]


def agency_of(columns: Iterable[object]) -> str:
    """The name of the layout, or nothing."""
    columns = list(columns)
    for name, agency in AGENCIES.items():
        if all(columns_among(columns, names) for names in agency.signs):
            return name
    return ""


def agency_roles(table: Table) -> dict[str, str]:
    """An export has every column of its layout, so those that are empty are passed over."""
    roles: dict[str, str] = {}
    for role, names in AGENCIES[table.agency].roles.items() if table.agency else ():
        present = columns_among(table.frame.columns, names)
        if present:
            roles[role] = next((n for n in present if not table.missing(n).all()), present[0])
    # Results as reported and as measured each have a unit of their own.
    measured = columns_among(table.frame.columns, "result_unit")
    if measured and table.agency == "EQuIS" and bare(roles.get("value")) != "reportresultvalue":
        roles["unit"] = measured[0]
    return roles


def as_its_agency_means(table: Table) -> Table:
    """With its sites' whole names and its time zones, and without blanks, spikes and the like."""
    if not table.agency:
        return table
    agency = AGENCIES[table.agency]
    columns = table.frame.columns
    parts = columns_among(columns, agency.site_parts)
    if parts and not table.has("site"):
        whole = table.text(parts[0]).str.cat([table.text(part) for part in parts[1:]], sep="-")
        table = table.with_columns(parts, site=whole)
    zones = tuple(columns_among(columns, agency.zone)[:1])
    options = table.options
    if agency.no_data:
        options = replace(options, missing=[*(options.missing or ()), *agency.no_data.split()])
    table = replace(table, options=options, further={**table.further, "time zone": zones})
    table = without_controls(table)
    for name in columns_among(table.left_out(), agency.kinds):
        if len(cells := table.cells(name)) > 1:
            warn(
                f"{table.source}: rows with {cells[0]!r} and {cells[1]!r} in {name!r} are pooled. "
                f"To keep one kind, use {setting('filter', name, cells[0])}."
            )
    return table


def without_controls(table: Table) -> Table:
    controls = AGENCIES[table.agency].controls if table.agency else {}
    for names, pattern in controls.items():
        for name in columns_among(table.left_out(), names):
            table = _without_controls(table, name, pattern)
    return table


def _without_controls(table: Table, name: str, pattern: str) -> Table:
    control = table.each(name, lambda cell: re.fullmatch(pattern, key(cell)) is not None)
    if not control.any():
        return table
    example = table.text(name)[control].iloc[0]
    remedy = f"To keep them, list what is wanted in {setting('filter', name)}."
    if control.all():
        raise InputError(f"{table.source}: every row has a {name} such as {example!r}. {remedy}")
    warn(
        f"{table.source}: dropped {count_rows(table.rows[control])} of quality control, whose "
        f"{name} is such as {example!r}. {remedy}"
    )
    return table[np.flatnonzero(~control)]
