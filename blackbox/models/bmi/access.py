"""One initialised BMI model, as the CSDMS specification describes it, and as real ones behave."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from blackbox.contract import Array
from blackbox.errors import InputError

# The specification asks for UDUNITS, whose year is the tropical one.
_SECONDS = {
    name: seconds
    for names, seconds in {
        "s sec second": 1,
        "min minute": 60,
        "h hr hour": 3600,
        "d day": 86400,
        "week": 604800,
        "month": 2629800,
        "y yr year a": 31557600,
    }.items()
    for name in names.split()
}
_NOT_THERE = (AttributeError, NotImplementedError)


def seconds_in_unit(model: Any) -> int | None:
    """None if its time has no unit, or one that is not known."""
    with suppress(*_NOT_THERE):
        unit = str(model.get_time_units()).lower().partition(" since")[0].strip()
        return _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))
    return None


def lifetime(model: Any) -> float:
    """From its start to its end, which is infinite if it does not say."""
    with suppress(*_NOT_THERE, TypeError):
        span = float(model.get_end_time() - model.get_start_time())
        return span if span > 0 else np.inf
    return np.inf


def dtype_of(model: Any, name: str) -> np.dtype[Any]:
    """The type's name is the language's own, such as `float` in C. So its size is asked for."""
    given = str(model.get_var_type(name)).lower()
    size = int(model.get_var_itemsize(name))
    if given.startswith("bool") and size == 1:
        return np.dtype(bool)
    whole = any(word in given for word in ("int", "long", "short", "logical", "bool"))
    if not whole or "double" in given:
        return np.dtype(f"f{size}")
    return np.dtype(f"{'u' if given.startswith('u') else 'i'}{size}")


def size_of(model: Any, name: str) -> int:
    return int(model.get_var_nbytes(name) // model.get_var_itemsize(name))


def get_values(model: Any, name: str) -> Array:
    values = np.empty(size_of(model, name), dtype_of(model, name))
    model.get_value(name, values)
    return values


def set_values(model: Any, name: str, given: Array | float) -> None:
    size = size_of(model, name)
    if np.size(given) not in (1, size):
        raise InputError(f"{name!r} takes {size} values, and not {np.size(given)}")
    values = np.broadcast_to(np.ravel(given), size).astype(dtype_of(model, name))
    try:
        model.set_value(name, values)
    except KeyError:  # hidden state is often listed as an output only
        model.get_value_ptr(name).flat = values


def reach(model: Any, time: float) -> None:
    slack = 1e-6 * model.get_time_step()
    if time > model.get_current_time() + slack:
        with suppress(*_NOT_THERE):
            model.update_until(time)
    while (now := model.get_current_time()) < time - slack:
        model.update()
        if model.get_current_time() <= now:
            break
    if abs(model.get_current_time() - time) > slack:
        raise InputError(
            f"the model is at time {model.get_current_time():g}, and cannot stop at {time:g}. "
            "Start it earlier, or give it a time step that divides the intervals."
        )


def layout_of(model: Any, name: str) -> tuple[tuple[int, ...], Array | None]:
    """A variable's shape, and its places (values, axes) as x, y and z if the model says them."""
    size = size_of(model, name)
    try:
        grid = model.get_var_grid(name)
        kind = model.get_grid_type(grid)
        if "rectilinear" in kind:
            axes = _axes(model, grid, kind, size)
            if axes is not None:
                places = np.stack(np.meshgrid(*axes, indexing="ij")[::-1], axis=-1)
                return places.shape[:-1], places.reshape(size, -1)
            nodes = _shape(model, grid)
            return nodes if np.prod(nodes) == size else (size,), None
        if kind == "unstructured" and model.get_var_location(name) == "node":
            axes = [_filled(model, axis, grid, size) for axis in "xy"]
            return (size,), np.column_stack(axes)
    except Exception:  # models leave out whichever of these they have no use for
        pass
    return (size,), None


def _axes(model: Any, grid: int, kind: str, size: int) -> list[Array] | None:
    """The coordinates along each axis, the slowest first. Faces lie between the nodes."""
    shape = _shape(model, grid)
    try:
        if kind.startswith("uniform"):
            origin, spacing = (_filled(model, n, grid, len(shape)) for n in ("origin", "spacing"))
            parts = zip(origin, spacing, shape, strict=True)
            axes = [start + step * np.arange(count) for start, step, count in parts]
        else:
            names = "xyz"[: len(shape)][::-1]
            axes = [_filled(model, n, grid, count) for n, count in zip(names, shape, strict=True)]
    except Exception:
        return None
    if np.prod(shape) != size:
        axes = [(axis[1:] + axis[:-1]) / 2 if len(axis) > 1 else axis for axis in axes]
    return axes if np.prod([len(axis) for axis in axes]) == size else None


def _shape(model: Any, grid: int) -> tuple[int, ...]:
    """Compiled models insist on one size of integer."""
    rank = model.get_grid_rank(grid)
    for kind, last in ((np.intc, False), (np.int64, True)):
        sizes = np.zeros(rank, kind)
        try:
            model.get_grid_shape(grid, sizes)
            break
        except Exception:
            if last:
                raise
    return tuple(sizes.tolist())


def _filled(model: Any, what: str, grid: int, count: int) -> Array:
    values = np.full(count, np.nan)
    getattr(model, f"get_grid_{what}")(grid, values)
    if np.isnan(values).any():
        raise NotImplementedError(what)
    return values


def order_of(places: Array, shape: tuple[int, ...], points: Array) -> Array | None:
    """Which of the domain's `points` each of the model's values is at, if its axes only run the
    other way. The two may still differ in their origin and spacing."""
    numbers = np.arange(len(points)).reshape(shape)
    wide = [axis for axis, count in enumerate(shape) if count > 1]
    count = min(places.shape[1], points.shape[1])
    theirs = (places - places.mean(axis=0))[:, :count]
    ours = (points - points.mean(axis=0))[:, :count]
    flips = (itertools.combinations(wide, many) for many in range(len(wide) + 1))
    orders: Mapping[tuple[int, ...], Array] = {
        axes: np.flip(numbers, axes).ravel() for axes in itertools.chain(*flips)
    }
    best = max(orders, key=lambda axes: np.vdot(theirs, ours[orders[axes]]))
    return orders[best] if best else None
