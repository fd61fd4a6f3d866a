"""One-dimensional quadrature that follows the integrand, for many integrands at once."""

from collections.abc import Callable

import numpy as np

from blackbox.contract import Array

_NEGLIGIBLE = 13.0  # log density below the peak
_STRIDE = 0.8
_STEEP = 4.0  # a fall from the peak in one step, beyond which the steps there are halved
_HALVINGS = 5
_FILLED = 400


def follow(
    log_density: Callable[[Array], Array], low: Array, high: Array, size: int
) -> tuple[Array, Array]:
    """Zoom each row's window (rows, 1) in on its mass, until that fills half of the grid.

    Returns midpoints (rows, size) and the log of the mass at each. The midpoint rule converges
    exponentially for a smooth density that has died out at both ends.
    """
    cells = np.arange(size)
    for _ in range(20):
        width = (high - low) / size
        points = low + width * (cells + 0.5)
        log = log_density(points)
        counts = log >= log.max(axis=1, keepdims=True) - _NEGLIGIBLE
        first = counts.argmax(axis=1)[:, None]
        last = size - 1 - counts[:, ::-1].argmax(axis=1)[:, None]
        zoom = (last - first + 1 < size / 2) & (width > 1e-9)
        if not zoom.any():
            break
        low, high = (
            np.where(zoom, np.maximum(low + width * (first - 0.5), low), low),
            np.where(zoom, np.minimum(low + width * (last + 1.5), high), high),
        )
    return points, log + np.log(width)


def walk(
    log_density: Callable[[float], float], start: float, low: float, high: float, rival: float
) -> tuple[Array, Array]:
    """As `follow`, for one integrand that is costly, smooth and has a clear peak.

    It steps out from `start` until the density is negligible beside its own peak or a `rival`, and
    a spline through the logs then fills the gaps.
    """
    from scipy.interpolate import CubicSpline  # slow to import

    even = np.linspace(low, high, max(int((high - low) / _STRIDE), 3) + 1)
    nearest = int(np.abs(even - start).argmin())
    logs = {even[nearest]: log_density(even[nearest])}
    for side in (even[nearest + 1 :], even[:nearest][::-1]):
        last = logs[even[nearest]]
        for point in side:
            best = max(logs.values())
            if last < best and last < max(best, rival) - _NEGLIGIBLE:
                break
            last = logs[point] = log_density(point)
    for _ in range(_HALVINGS):
        points = np.array(sorted(logs))
        values = np.array([logs[point] for point in points])
        top = int(values.argmax())
        is_steep = values[max(top - 1, 0) : top + 2].min() < values[top] - _STEEP
        fine = np.linspace(points[0], points[-1], 2 * _FILLED + 1)[1::2]
        filled = CubicSpline(points, values)(fine)
        if not is_steep or filled.max() < rival - _NEGLIGIBLE:
            break
        for neighbour in points[max(top - 1, 0) : top + 2]:
            if (middle := (neighbour + points[top]) / 2) not in logs:
                logs[middle] = log_density(middle)
    return fine[None], filled[None] + np.log(fine[1] - fine[0])


def gauss_rule(points: Array, log_mass: Array, order: int) -> tuple[Array, Array]:
    """The Gauss rule of each row's own distribution (Golub and Welsch, 1969).

    A few nodes then integrate any smooth function against it. Returns nodes and weights
    (rows, order); each row's weights sum to one.
    """
    mass = np.exp(log_mass - log_mass.max(axis=1, keepdims=True)) + 1e-30
    centre, width = points.mean(axis=1, keepdims=True), np.ptp(points, axis=1, keepdims=True)
    x = (points - centre) / width
    basis = np.sqrt(mass / mass.sum(axis=1, keepdims=True))[:, :, None]
    for _ in range(order - 1):
        vector = x[:, :, None] * basis[:, :, -1:]
        for _ in range(2):
            vector = vector - basis @ (basis.mT @ vector)
        vector /= np.linalg.norm(vector, axis=1, keepdims=True)
        basis = np.concatenate([basis, vector], axis=2)
    nodes, vectors = np.linalg.eigh(basis.mT @ (x[:, :, None] * basis))
    return centre + width * nodes, vectors[:, 0] ** 2


def log_sum(log: Array) -> Array:
    """log Σ exp along the last axis."""
    peak = log.max(axis=-1)
    return np.asarray(peak + np.log(np.exp(log - peak[..., None]).sum(axis=-1)))
