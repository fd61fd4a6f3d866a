"""One member whose parameters are fields.

Its source and its flow go to the usual scheme, and so do its least diffusivity and decay. What
those two have beyond their least is applied in between, by finite volumes (Strang, 1968).
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from blackbox.contract import Array, Parameters
from blackbox.models.forcing import Forcing
from blackbox.models.stepping.transport import Transport

_STEPS = (2, 32)  # the fewest and the most into which an interval is split
_CHANGE = 0.5  # cells of travel, cells² of spread, or e-folds of decay, in one of them


class _Scaled:
    """`scale` × a forcing + `added`."""

    def __init__(self, forcing: Forcing | None, scale: Array, added: Array) -> None:
        self.forcing = forcing
        self.scale = scale
        self.added = added
        self.steady = forcing is None or forcing.steady

    def __call__(self, time: float) -> Array:
        return self.added if self.forcing is None else self.scale * self.forcing(time) + self.added


def advance_uneven(
    usual: Transport, fixed: Array, field: Array, start: float, stop: float, given: Parameters
) -> Array:
    """`given` has every parameter, each as a number or a field."""
    values = {name: np.broadcast_to(own, field.shape) for name, own in given.items()}
    velocity = [values[f"velocity_{axis}"] for axis in "xyz"[: field.ndim]]
    even = [0.0 if np.ptp(part) else part.flat[0] for part in velocity]
    flow: list[Forcing | None] = []
    if usual.flow or any(map(np.ptp, velocity)):
        parts = zip(usual.flow or [None] * field.ndim, velocity, even, strict=True)
        flow = [_Scaled(own, values["velocity_scale"], part - rest) for own, part, rest in parts]
    source = _Scaled(usual.source, values["source_scale"], values["source"])
    transport = replace(usual, source=source, flow=flow)
    diffusivity = values["diffusivity"]
    decay = values["decay"]
    row = np.array([[*even, diffusivity.min(), decay.min(), 1, 1]])
    if not (np.ptp(diffusivity) or np.ptp(decay)) or stop == start:
        return np.asarray(transport.advance(field[None], start, stop, row)[0])

    rates = _spreading(usual, diffusivity) - sparse.diags_array((decay - decay.min()).ravel())
    rates = sparse.diags_array(1.0 * ~fixed.ravel()) @ rates
    speeds = [
        np.abs(part).max() / axis.spacing for part, axis in zip(velocity, usual.axes, strict=True)
    ]
    speeds += [
        np.abs(own(start)).max() / axis.spacing
        for own, axis in zip(flow, usual.axes, strict=False)
        if own
    ]
    fastest = max(*speeds, np.abs(rates.diagonal()).max() / 2)
    steps = int(np.clip(np.ceil(fastest * (stop - start) / _CHANGE), *_STEPS))
    # A two-stage scheme of second order that damps the fastest modes (Alexander, 1977).
    share = 1 - np.sqrt(0.5)
    length = (stop - start) / steps
    solve = splu(sparse.csc_array(sparse.eye_array(field.size) - share * length * rates)).solve
    times = np.concatenate([[start], start + length * (np.arange(steps) + 0.5), [stop]])
    field = transport.advance(field[None], times[0], times[1], row)[0]
    for begin, end in itertools.pairwise(times[1:]):
        flat = field.ravel()
        flat = solve(flat + (1 - share) / share * (solve(flat) - flat))
        field = transport.advance(flat.reshape(1, *field.shape), begin, end, row)[0]
    return np.asarray(field)


def _spreading(usual: Transport, diffusivity: Array) -> sparse.csr_array:
    """The rates at which the diffusivity beyond its least evens out neighbouring nodes."""
    numbers = np.arange(diffusivity.size).reshape(diffusivity.shape)
    flat = diffusivity.ravel()
    total = sparse.csr_array((len(flat), len(flat)))
    for i, (axis, boundary) in enumerate(zip(usual.axes, usual.boundaries, strict=True)):
        lines = np.moveaxis(numbers, -1 - i, 0)
        widths = np.ones(len(flat))
        if boundary == "periodic":
            lines = np.concatenate([lines, lines[:1]])
        else:
            widths[lines[[0, -1]]] = 0.5
        left = lines[:-1].ravel()
        right = lines[1:].ravel()
        between = 2 * flat[left] * flat[right] / (flat[left] + flat[right] + 1e-300)
        links = sparse.csr_array(((between - flat.min()).clip(0), (left, right)), total.shape)
        links += links.T
        exchange = links - sparse.diags_array(links.sum(axis=1))
        total += sparse.diags_array(1 / widths / axis.spacing**2) @ exchange
    return total
