"""result.nc and predictions.csv."""

import csv
import os
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing, write_bytes
from bayeskrig.io.tables import Table

FORMAT_VERSION = 1
COLUMNS = ("mean", "sd", "q05", "q95", "exceedance")


def provenance(**facts: Any) -> dict[str, Any]:
    """The attributes of a result."""
    own = {"format_version": FORMAT_VERSION, "bayeskrig_version": version("bayeskrig")}
    return {"Conventions": "CF-1.10", **own, **facts}


def write_result(result: xr.DataTree, path: Path) -> None:
    result = result.copy()
    for node in result.subtree:
        for name, variable in node.variables.items():
            if name in node.coords:
                variable.encoding["_FillValue"] = None
    # Made in memory, since HDF5 can crash the process when a disk fills under it.
    write_bytes(path, result.to_netcdf(engine="h5netcdf", write_inherited_coords=True))


def open_result(path: str | os.PathLike[str]) -> xr.DataTree:
    """Read a result.nc, or the one in a folder."""
    file = Path(path, "result.nc") if Path(path).is_dir() else Path(path)
    try:
        with xr.open_datatree(file, engine="h5netcdf") as result:
            found = result.attrs.get("format_version")
            if found != FORMAT_VERSION:
                raise InputError(
                    f"it has format {found}, and this bayeskrig reads {FORMAT_VERSION}"
                )
            return result.load()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file} as a result of run or map: {error}") from None


def check_free_columns(points: Table) -> None:
    for name in COLUMNS:
        if points.has(name):
            raise InputError(
                f"{points.source} already has a column {name!r}, which the predictions need. "
                "Rename it."
            )


def write_predictions(points: Table, predicted: xr.Dataset, path: Path) -> None:
    """The rows of the points table as they were given, plus the predictions."""
    names = [name for name in COLUMNS if name in predicted]
    numbers = np.column_stack([predicted[name].values for name in names])
    rows = points.frame.to_numpy(dtype=object).tolist()
    if points.decimal_comma:
        number = re.compile(r"^([+-]?\d*),(\d+([eE][+-]?\d+)?)$")
        rows = [[number.sub(r"\1.\2", str(cell)) for cell in row] for row in rows]
    body = [[*row, *values] for row, values in zip(rows, numbers.tolist(), strict=True)]
    write_csv([*points.frame.columns, *names], body, path)


def write_csv(header: Sequence[Any], rows: Sequence[Sequence[Any]], path: Path) -> None:
    with replacing(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([_inert(cell) for cell in row] for row in [header, *rows])


_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(cell: Any) -> Any:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else cell
    return (
        f"'{cell}" if cell.startswith(tuple("=+-@\t\r")) and not _NUMBER.fullmatch(cell) else cell
    )
