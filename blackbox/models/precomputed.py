"""A simulator that cannot be rerun, and whose output is at hand."""

from pathlib import Path
from typing import Any

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError


class Precomputed:
    """The output is the `column` of the tables, or the variable of that name in a gridded file.

    `path` is a NetCDF or CSV file, or an xarray Dataset. It also supplies any covariate that a
    table lacks. This class only says where the output is; the filter reads it.
    """

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        column: str = "model",
        path: Path | Any = None,
        folder: Path | str = ".",
    ) -> None:
        if not isinstance(column, str):
            raise InputError(f"column must be a name, not {column!r}")
        self.column, self.path = column, Path(folder, path) if isinstance(path, str) else path
        self.parameter_names = ()

    def __call__(self, field: Array, start: float, stop: float, parameters: Parameters) -> Array:
        raise InputError("a precomputed model cannot be rerun")
