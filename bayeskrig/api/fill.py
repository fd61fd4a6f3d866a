"""Smoothing gridded data, and filling its gaps."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from bayeskrig.errors import InputError, warn
from bayeskrig.io.tables.values import SENTINELS
from bayeskrig.kriging.unknowns import is_number, require
from bayeskrig.options.checks import choice, whole_number
from blackbox.contract import Array

AxisName = str | int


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
    progress: Callable[[int, int], None] | None = None,
) -> xr.Dataset:
    """The smoothing spline through an evenly spaced array of 1, 2 or 3 dimensions.

    Returns its `mean`, with `sd` and the robust `weight` of each pixel if they are asked for. The
    attributes have the `smoothing`, the sd of the `noise`, the `iterations` and `converged`.

    Args:
        data: NaN, or a mask, marks the gaps.
        weights: How good each pixel is: inverse variances, on any scale. 0 or NaN is a gap.
        smoothing: The length in pixels over which to smooth, chosen by default. A mapping gives
            one for some axes, by name or number. None there has that axis's chosen separately.
            The first of three axes, or one called time, is chosen separately in any case.
        periodic: The axes that wrap around.
        robust: Discount outliers: those that are too "low", too "high", or "both".
        draws: Estimate each pixel's sd from so many random fields. Each takes a solve.
        criterion: What chooses the smoothing.
        trace: The random vectors that estimate the criterion.
        preconditioner: For conjugate gradients.
        tolerance: On the solver's root mean square error, over the sd of the data.
        most_iterations: Of the solver, before it gives up.
        seed: For the random vectors.
        progress: Called with the steps done, and an estimate of their total.
    """
    from bayeskrig.sparse.grid import choosing, conjugate, smoother, stochastic  # slow to import

    whole = _labelled(data, "the data")
    array = whole.squeeze() if whole.size > 1 else whole
    if not 1 <= array.ndim <= 3 or whole.size < 3:
        raise InputError(
            f"fill needs 1, 2 or 3 dimensions of more than one pixel, not {dict(whole.sizes)}. "
            "Select one level of the others."
        )
    require("the tolerance", tolerance)
    names, shape = (
        [None] * (3 - array.ndim) + list(array.dims),
        (1,) * (3 - array.ndim) + array.shape,
    )
    _check_spacing(array)
    values = array.values.reshape(shape)
    good = _weights(values, weights, whole, array).reshape(shape)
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
    found = smoother.smooth(values, good, options, progress or (lambda done, total: None))
    kind, unit = (
        np.result_type(values.dtype, np.float32),
        {n: v for n, v in whole.attrs.items() if n == "units"},
    )
    parts = {"mean": (found.values, unit), "sd": (found.sd, unit), "weight": (found.trust, {})}
    variables = {
        name: (whole.dims, own.astype(kind, copy=False).reshape(whole.shape), described)
        for name, (own, described) in parts.items()
        if own is not None
    }
    lengths = dict(zip(names, found.lengths.tolist(), strict=True))
    facts = {"smoothing": [lengths.get(name, 0.0) for name in whole.dims], "noise": found.noise}
    facts |= {"iterations": found.iterations, "converged": int(found.converged)}
    return xr.Dataset(variables, whole.coords, facts)


def _labelled(data: xr.DataArray | ArrayLike, what: str) -> xr.DataArray:
    try:
        array = data if isinstance(data, xr.DataArray) else xr.DataArray(np.asanyarray(data))
    except (ValueError, TypeError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiub":
        raise InputError(f"{what} must be real numbers, not {array.dtype}")
    return array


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


def _weights(values: Array, given: Any, whole: xr.DataArray, array: xr.DataArray) -> Array:
    """In the array's shape, with the largest 1."""
    values, good = values.reshape(array.shape), np.ones((), np.float32)
    if given is not None:
        own = _labelled(given, "the weights")
        try:
            if isinstance(given, xr.DataArray) and set(own.dims) <= set(whole.dims):
                own = xr.align(own, whole, join="exact", copy=False)[0].broadcast_like(whole)
                own = own.transpose(*whole.dims)
            elif isinstance(given, xr.DataArray) or own.ndim != whole.ndim:
                raise ValueError
            good = np.nan_to_num(np.broadcast_to(own.values, whole.shape), posinf=-1)
        except ValueError:
            raise InputError(
                f"the weights must lie on the data's grid, {dict(whole.sizes)}"
            ) from None
        if good.min() < 0:
            raise InputError("the weights must be finite, and not negative")
        good = (good / (good.max() or 1)).astype(np.float32).reshape(array.shape)
    good = good * ~np.isnan(values)
    if np.isinf(values, where=good > 0, out=np.zeros(good.shape, bool)).any():
        raise InputError("the data hold infinities. Make them NaN if they are gaps.")
    if not good.any():
        raise InputError("the data have no value with a weight above 0")
    for end in (np.nanmin(values), np.nanmax(values)):
        if end in SENTINELS or abs(float(end)) > 1e30:
            warn(f"the data hold {end:g}, which is used as a value. If it is a gap, say so.")
    return np.asarray(good / good.max())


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
