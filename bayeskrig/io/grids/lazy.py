"""Arrays that are read a window at a time, and only when they are asked for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from blackbox.contract import Array

Key = tuple[slice, ...]
_BLOCK = 2**20  # bytes


class _Windows(xr.backends.BackendArray):
    def __init__(self, shape: tuple[int, ...], dtype: Any, read: Callable[[Key], Array]) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._read = read

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._part)

    def _part(self, key: tuple[Any, ...]) -> Array:
        wanted = [range(size)[own] for size, own in zip(self.shape, key, strict=True)]
        runs = [own if isinstance(own, range) else range(own, own + 1) for own in wanted]
        shape = [len(own) for own in wanted if isinstance(own, range)]
        if not all(runs):
            return np.empty(shape, self.dtype)
        window = self._read(tuple(slice(own[0], own[-1] + 1) for own in runs))
        every = tuple(slice(None, None, own.step) for own in runs)
        return np.asarray(window, self.dtype)[every].reshape(shape)


def on_demand(shape: tuple[int, ...], dtype: Any, read: Callable[[Key], Array]) -> Any:
    """The data of a variable. `read` is given a slice of every axis, with no step."""
    return indexing.LazilyIndexedArray(_Windows(shape, dtype, read))


def in_file(path: Path) -> Any:
    """Those of an .npy file. It is mapped anew for each window, so that no page stays resident."""
    whole = np.load(path, mmap_mode="r", allow_pickle=False)
    return on_demand(whole.shape, whole.dtype, lambda key: np.array(np.load(path, "r")[key]))


def make_zeros(path: Path, shape: tuple[int, ...], dtype: Any) -> None:
    """An .npy file. Its room is taken now, since a full disk under a mapped file is a crash."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    with path.open("wb") as file:
        header = {"descr": np.dtype(dtype).str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        for start in range(0, size, _BLOCK):
            file.write(bytes(min(_BLOCK, size - start)))
