"""result.nc and predictions.csv."""

import csv
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig import __version__
from bayeskrig.errors import InputError
from bayeskrig.io.files import replacing
from bayeskrig.io.formats import FORMATS, require_format
from bayeskrig.io.grids.compliance import restore_units
from bayeskrig.io.tables.table import Table

COLUMNS = ("mean", "sd", "q05", "q95", "exceedance")


def provenance(**facts: Any) -> dict[str, Any]:
    """The attributes of a result."""
    own = {"format_version": FORMATS["result"], "bayeskrig_version": __version__}
    return {"Conventions": "CF-1.10", **own, **facts}


def open_result(path: str | os.PathLike[str], *, lazy: bool = False) -> xr.DataTree:
    """Read a result.nc, or the one in a folder.

    Args:
        path: The file, or the output folder of `run` or `map`.
        lazy: Read only what is used, so that the result may be larger than memory. The file then
            stays open until the result's `close` is called, or a `with` block ends.

    Returns:
        The result, as `assimilate` or `interpolate` returned it.

    Raises:
        InputError: If there is no such file, if it is no result, or if a later release wrote it in
            a newer format.

    Examples:
        >>> import bayeskrig as bk
        >>> from bayeskrig.twins import make_twin
        >>> bk.interpolate(make_twin("sparse").table).to_netcdf("result.nc")  # simulated
        >>> with bk.open_result("result.nc", lazy=True) as result:
        ...     result["mean"].sizes["time"]
        9
    """
    file = Path(path, "result.nc") if Path(path).is_dir() else Path(path)
    try:
        result = xr.open_datatree(file, engine="h5netcdf", cache=not lazy)
        if not lazy:
            with result:
                result.load()
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file} as a result of run or map: {error}") from None
    require_format("result", result.attrs.get("format_version"), file)
    restore_units(result)
    return result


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


def predictions_of(points: Table, predicted: xr.Dataset) -> pd.DataFrame:
    """The same, with numbers as numbers. A name such as 007 stays as it is written."""
    frame = points.frame.copy()
    for k, (name, column) in enumerate(points.frame.items()):
        if column.dtype.kind == "O" and name != points.roles.get("site"):
            text = column.astype(str)
            numbers = points.parse(text)
            if (np.isfinite(numbers) | (text == "")).all() and not text.str.match(
                r"0\d|\d{16}"
            ).any():
                frame.isetitem(k, numbers)
    return frame.assign(**{name: predicted[name].values for name in COLUMNS if name in predicted})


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
