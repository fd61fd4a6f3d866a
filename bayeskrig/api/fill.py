"""Smoothing gridded data, and filling its gaps."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError, warn
from bayeskrig.execution.team import at_work
from bayeskrig.io.grids.pixels import Pixels, Sums, fits_whole, labelled
from bayeskrig.kriging.unknowns import is_number, require
from bayeskrig.options.checks import choice, whole_number
from bayeskrig.options.execution import Execution
from bayeskrig.sharing import has_team
from bayeskrig.signatures import short_signature
from blackbox.contract import Array

AxisName = str | int
_TILE_PIXELS = 4_000_000  # which take about 0.5 GB
_LEAST_TILE = 32


@short_signature
def fill(
    data: xr.DataArray | ArrayLike,
    *,
    weights: xr.DataArray | ArrayLike | None = None,
    smoothing: float | Mapping[Any, float | None] | None = None,
    periodic: Sequence[AxisName] = (),
    robust: Literal["both", "low", "high"] | None = None,
    draws: int = 0,
    criterion: Literal["gcv", "likelihood"] = "gcv",
    trace: Literal["probing", "hutchinson"] = "probing",
    preconditioner: Literal["auto", "multigrid", "spectral", "diagonal", "none"] = "auto",
    tolerance: float = 1e-3,
    most_iterations: int = 500,
    seed: int = 0,
    tile: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    execution: Execution | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """Smooth an evenly spaced array of 1, 2 or 3 dimensions with a spline, and fill its gaps.

    Args:
        data: The array. NaN, or a mask, marks the gaps.
        weights: How good each pixel is: inverse variances, on any scale. 0 or NaN is a gap.
        smoothing: The length in pixels over which to smooth, chosen by default. A mapping gives
            one for some axes, by name or number. None there has that axis's chosen separately.
            The first of three axes, or one called time, is chosen separately in any case.
        periodic: The axes that wrap around.
        robust: Discount outliers: those that are too "low", too "high", or "both".
        draws: Estimate each pixel's sd from so many random fields. Each takes a solve.
        criterion: What chooses the smoothing: "gcv" or "likelihood".
        trace: The random vectors that estimate the criterion: "probing" or "hutchinson".
        preconditioner: What speeds up the solver, which is conjugate gradients.
        tolerance: The solver stops at this root mean square error, over the sd of the data.
        most_iterations: The solver gives up after so many iterations.
        seed: Every random number comes from this seed.
        tile: Solve tiles of at most so many pixels on a side, one by one, and blend them. The data
            may then be lazy, as from `xarray.open_dataarray`, and larger than memory. By default
            there are tiles only if the whole would not fit.
        folder: With tiles, the result is kept there as .npy files, and read only as it is used.
        execution: The workers that share the tiles, such as `Execution(jobs=4)`.
        progress: A function that is called with the steps done, and an estimate of their total.

    Returns:
        The spline as `mean`, with the `sd` and the robust `weight` of each pixel if they are asked
        for. The attributes have the `smoothing`, the sd of the `noise`, the `iterations` and
        whether the solver `converged`.

    Raises:
        InputError: If the array has more than three dimensions, or too few pixels with a value.

    Examples:
        >>> import numpy as np
        >>> import bayeskrig as bk
        >>> filled = bk.fill([0, 1, 4, np.nan, 16, 25, 36], smoothing=0.01)
        >>> round(filled["mean"].values[3])
        9
    """
    from bayeskrig.sparse.grid import choosing, conjugate, smoother, stochastic  # slow to import

    whole = labelled(data, "the data")
    array = whole.squeeze() if whole.size > 1 else whole
    if not 1 <= array.ndim <= 3 or whole.size < 3:
        raise InputError(
            f"fill needs 1, 2 or 3 dimensions of more than one pixel, not {dict(whole.sizes)}. "
            "Select one level of the others."
        )
    require("the tolerance", tolerance)
    names = [None] * (3 - array.ndim) + list(array.dims)
    _check_spacing(array)
    pixels = Pixels(whole, weights)
    wrapped = [
        _named(axis, whole) for axis in ([periodic] if isinstance(periodic, AxisName) else periodic)
    ]
    options = smoother.SmootherSettings(
        *_lengths(smoothing, names, whole),
        np.array([name in wrapped for name in names]),
        robust and choice("robust", robust, ("both", "low", "high")),
        choice("criterion", criterion, choosing.CRITERIA),
        choice("trace", trace, stochastic.TRACES),
        choice("preconditioner", preconditioner, conjugate.PRECONDITIONERS),
        whole_number("draws", draws, 0),
        tolerance,
        whole_number("most_iterations", most_iterations, 1),
        whole_number("the seed", seed, 0),
    )
    progress = progress or (lambda done, total: None)
    sides = _sides(pixels.shape, tile)
    with at_work(execution):
        if sides is None:
            if has_team():
                warn("the whole grid is solved at once, on this machine. Workers need a tile size.")
            found = smoother.smooth(*pixels.read_all(), options, progress)
            arrays = {"mean": found.values, "sd": found.sd, "weight": found.trust}
            arrays = {n: pixels.as_result(own) for n, own in arrays.items() if own is not None}
        else:
            from bayeskrig.sparse.grid.tiles import smooth_in_tiles

            sums = Sums(pixels, None if folder is None else Path(folder))
            found = smooth_in_tiles(pixels.read, sums.add, pixels.shape, sides, options, progress)
            pixels.warn_of_marks()
            arrays = sums.arrays()
    if not found.converged:
        warn(
            f"the solver did not converge in {most_iterations} iterations, so gaps may be "
            "poorly filled. Allow more, or smooth more."
        )
    unit = {name: value for name, value in whole.attrs.items() if name == "units"}
    variables = {n: (whole.dims, own, {} if n == "weight" else unit) for n, own in arrays.items()}
    lengths = dict(zip(names, found.lengths.tolist(), strict=True))
    facts = {"smoothing": [lengths.get(name, 0.0) for name in whole.dims], "noise": found.noise}
    facts |= {"iterations": found.iterations, "converged": int(found.converged)}
    return xr.Dataset(variables, whole.coords, facts)


def _sides(shape: tuple[int, ...], tile: int | None) -> Array | None:
    """Those of a tile, or None if one holds the whole grid."""
    from bayeskrig.sparse.grid.tiles import sides_for

    if tile is None:
        return None if fits_whole(math.prod(shape)) else sides_for(shape, _TILE_PIXELS)
    sides = np.minimum(shape, whole_number("the tile", tile, _LEAST_TILE))
    return sides if (sides < shape).any() else None


def _named(axis: AxisName, array: xr.DataArray) -> str:
    dims = list(map(str, array.dims))
    if (
        str(axis) not in dims
        and str(axis).removeprefix("-").isdigit()
        and -len(dims) <= int(axis) < len(dims)
    ):
        return dims[int(axis)]
    return choice("axis", str(axis), dims)


def _check_spacing(array: xr.DataArray) -> None:
    for name in array.dims:
        if name in array.coords and array[name].dtype.kind in "fiuM":
            gaps = np.diff(array[name].values).astype(float)
            if np.abs(gaps - np.median(gaps)).max() > 0.3 * abs(np.median(gaps)):
                warn(
                    f"{name} is not evenly spaced, and is smoothed as if it were. Reindex it first."
                )


def _lengths(smoothing: Any, names: list[Any], whole: xr.DataArray) -> tuple[Array, list[Array]]:
    """For three axes: lengths, which are 1 where they are chosen; and the groups chosen as one."""
    real = [name for name in names if name is not None]
    if is_number(smoothing):
        smoothing = dict.fromkeys(real, smoothing)
    if not isinstance(smoothing, Mapping | None):
        raise InputError(
            f"smoothing must be a number, or one for each named axis, not {smoothing!r}"
        )
    given = {_named(axis, whole): value for axis, value in (smoothing or {}).items()}
    for value in given.values():
        require("the smoothing", value, zero=True)
    timed = [name for name in real if str(name).lower() == "time"] or real[: len(real) // 3]
    given = dict.fromkeys(timed) | given
    groups = [[name] for name in real if given.get(name, 0) is None]
    groups += [rest] if (rest := [name for name in real if name not in given]) else []
    lengths = [0.0 if n is None else 1.0 if given.get(n) is None else given[n] for n in names]
    return np.array(lengths, float), [np.array([name in own for name in names]) for own in groups]
