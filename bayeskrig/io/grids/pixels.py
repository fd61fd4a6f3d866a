"""An array that is to be filled and its weights, by windows; and the sums of its filled tiles."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayeskrig.errors import InputError, warn
from bayeskrig.io.grids.lazy import Key, in_file, make_zeros
from bayeskrig.io.memory import memory_limit
from bayeskrig.io.tables.table import SENTINELS
from blackbox.contract import Array
from blackbox.models.cf import without_invalid

_BYTES_PER_PIXEL = 100  # that a solve of the whole takes, with the file's own copies


def fits_whole(pixels: int) -> bool:
    return pixels * _BYTES_PER_PIXEL < memory_limit().size


def labelled(data: Any, what: str) -> xr.DataArray:
    try:
        array = data if isinstance(data, xr.DataArray) else xr.DataArray(np.asanyarray(data))
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


class Pixels:
    """The axes of `whole` that have more than one pixel are the last of the three in `shape`."""

    def __init__(self, whole: xr.DataArray, weights: Any) -> None:
        self.whole = whole
        self._dims = [name for name in whole.dims if whole.sizes[name] > 1]
        self.shape = (1,) * (3 - len(self._dims)) + tuple(whole.sizes[n] for n in self._dims)
        self.dtype = np.result_type(whole.dtype, np.float32)
        self._weights = None if weights is None else _on_the_grid(weights, whole)
        self._ends: list[float] = []

    def read(self, key: Key) -> tuple[Array, Array]:
        """The values, and their weights on the scale that they were given on."""
        window = dict(zip(self._dims, key[3 - len(self._dims) :], strict=True))
        part = without_invalid(self.whole.isel(window).compute())
        shape = (1,) * (3 - len(self._dims)) + tuple(part.sizes[name] for name in self._dims)
        values = part.values.reshape(shape)
        good = np.ones((), np.float32)
        if self._weights is not None:
            own: Any = self._weights.isel(window, missing_dims="ignore").compute()
            good = np.nan_to_num(own.set_dims(part.sizes).values, posinf=-1).reshape(shape)
            if good.min() < 0:
                raise InputError("the weights must be finite, and not negative")
        good = good * ~np.isnan(values)
        if np.isinf(values, where=good > 0, out=np.zeros(shape, bool)).any():
            raise InputError("the data hold infinities. Make them NaN if they are gaps.")
        if good.any():
            ends = [*self._ends, float(np.nanmin(values)), float(np.nanmax(values))]
            self._ends = [min(ends), max(ends)]
        return values, good

    def read_all(self) -> tuple[Array, Array]:
        """With the largest weight 1."""
        values, good = self.read((slice(None),) * 3)
        if not good.any():
            raise InputError("the data have no value with a weight above 0")
        self.warn_of_marks()
        return values, (good / good.max()).astype(np.float32, copy=False)

    def warn_of_marks(self) -> None:
        """Of those among all that has been read."""
        for end in self._ends:
            if self.dtype.type(end) in SENTINELS or abs(end) > 1e30:
                warn(
                    f"the data hold {end:g}, which is used as a value. "
                    "If it is a gap, make it NaN, or give --missing."
                )

    def as_result(self, values: Array) -> Array:
        return values.astype(self.dtype, copy=False).reshape(self.whole.shape)


def _on_the_grid(given: Any, whole: xr.DataArray) -> xr.Variable:
    own = labelled(given, "the weights")
    try:
        if isinstance(given, xr.DataArray) and set(own.dims) <= set(whole.dims):
            return xr.align(own, whole, join="exact", copy=False)[0].variable
        if isinstance(given, xr.DataArray) or own.ndim != whole.ndim:
            raise ValueError
        return xr.Variable(whole.dims, np.broadcast_to(own.values, whole.shape))
    except ValueError:
        raise InputError(f"the weights must lie on the data's grid, {dict(whole.sizes)}") from None


class Sums:
    """Arrays on the grid that start at zero. They are in memory, or else files in a `folder`."""

    def __init__(self, pixels: Pixels, folder: Path | None) -> None:
        self._pixels = pixels
        self._folder = folder
        self._arrays: dict[str, Any] = {}

    def add(self, name: str, key: Key, values: Array) -> None:
        if name not in self._arrays:
            self._arrays[name] = self._zeros(name)
        total = self._arrays[name]
        if isinstance(total, Path):
            total = np.load(total, mmap_mode="r+")
        total.reshape(self._pixels.shape)[key] += values

    def _zeros(self, name: str) -> Array | Path:
        shape, dtype = self._pixels.whole.shape, self._pixels.dtype
        if self._folder is None:
            return np.zeros(shape, dtype)
        self._folder.mkdir(parents=True, exist_ok=True)
        path = self._folder / f"{name}.npy"
        if path.exists():
            raise InputError(f"{path} is already there. Remove it, or name another folder.")
        make_zeros(path, shape, dtype)
        return path

    def arrays(self) -> dict[str, Any]:
        return {
            n: in_file(own) if isinstance(own, Path) else own for n, own in self._arrays.items()
        }
