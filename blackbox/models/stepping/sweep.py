"""Convection and diffusion along one axis, for many lines at once.

Everything is in cells. Lines run along the last axis. `shift` is velocity × time / spacing, one
number for a line or one for each node, and `spread` is diffusivity × time / spacing².
Convection is a semi-Lagrangian remap of limited parabolas (Colella and Woodward, 1984), and
diffusion is the exact exponential of the three-point Laplacian. Neither has a stability limit,
and neither makes a new extremum.
"""

import numpy as np
from scipy import fft, special

from blackbox.contract import Array


def sweep(lines: Array, shift: Array, spread: Array, boundary: str, reach: int) -> Array:
    """Advance the lines. No material may travel more than `reach` cells past an end."""
    size = lines.shape[-1]
    if boundary == "no-flux":
        faces = np.clip(np.arange(size + 1.0), 0.5, size - 0.5)  # the end cells are half cells
        departures = np.clip(_departures(shift, size, periodic=False), 0.5, size - 0.5)
        departures[..., [0, -1]] = faces[[0, -1]]
        mass = np.diff(_mass_before(_diffuse(lines, spread / 2), departures, "reflect"))
        moved = _diffuse(mass / np.diff(faces), spread / 2)
        return np.where(lines.min(axis=-1, keepdims=True) >= 0, np.maximum(moved, 0), moved)
    while fft.next_fast_len(size - 1 + 2 * reach) != size - 1 + 2 * reach:
        reach += 1  # the cosine transform of an awkward length takes three times as long
    low, high = lines.min(axis=-1, keepdims=True), lines.max(axis=-1, keepdims=True)
    if boundary == "periodic":
        moved = _carry(lines, shift, spread, periodic=True)
    elif boundary == "open":
        moved = _carry(_pad(lines, reach), _pad_shift(shift, reach), spread)[..., reach:-reach]
    else:
        moved = _absorb(lines, shift, spread, reach)
        low, high = np.minimum(low, 0), np.maximum(high, 0)
    return np.clip(moved, low, high)


def _absorb(lines: Array, shift: Array, spread: Array, reach: int) -> Array:
    """Hold both ends at zero, by the method of images.

    If w(x) solves the equation, so does exp(vx/ν) w(-x), and their difference vanishes at x = 0.
    The factor must decay, so the image is made before the step at an inflow and after it at an
    outflow. The boundary layer is then right even where it is thinner than a cell.
    """
    size = lines.shape[-1]
    depth, behind = np.arange(size + reach), np.arange(reach, 0, -1)
    padded = np.zeros((*lines.shape[:-1], size + 2 * reach))
    padded[..., reach + 1 : -reach - 1] = lines[..., 1:-1]
    walls = []
    for end, direction in ((0, 1), (-1, -1)):
        inward = direction * shift[..., [end]]
        peclet = np.clip(np.abs(inward) / np.maximum(spread, 1e-200), 1e-9, 1e9)
        image, leaving = np.exp(-peclet * depth), inward < 0
        view, inner = padded[..., ::direction], lines[..., ::direction]
        q, wall, first = image[..., [1]], inner[..., [0]], inner[..., [1]]
        # A source does not vanish at an inflow. That jump is taken out and advanced exactly.
        jump = wall * ~leaving
        ghosts = -image[..., behind] * (inner[..., np.minimum(behind, size - 1)] - jump)
        # Any level may stand beyond an outflow. This one fills the layer in, for a smooth remap.
        level = (1 - q) * first * leaving
        # The Euler-Maclaurin term that gives the kink at an inflow, with its image, its mass.
        kink = np.where(peclet > 1e-3, 1 / 12 - 1 / peclet**2 + q / np.expm1(-peclet) ** 2, 0)
        view[..., :reach] += np.where(leaving, level, ghosts)
        view[..., [reach]] += np.where(leaving, level + wall * q / 2, kink * (first - wall))
        view[..., reach + 1 :] += level * image[..., 1:] - jump
        walls.append((direction, inward, jump, image[..., :size] * leaving))
    # A limiter would flatten the kink at an inflow, and lose mass there at every step.
    free = _carry(padded, _pad_shift(shift, reach), spread, unlimited=reach + 1)
    for direction, inward, jump, _ in walls:
        if jump.any():
            free[..., ::direction][..., reach:] += jump * _survival(depth, np.abs(inward), spread)
    moved = free[..., reach:-reach].copy()
    for direction, _, _, image in walls:
        mirrored = free[..., ::direction][..., np.maximum(reach - depth[:size], 0)]
        moved[..., ::direction] -= image * mirrored
    moved[..., [0, -1]] = 0
    return np.asarray(moved)


def _survival(depth: Array, shift: Array, spread: Array) -> Array:
    """What becomes of a line of ones behind an inflow held at zero, no sharper than a cell."""
    width = 2 * np.sqrt(np.maximum(spread, 1 / 24))
    front = (depth - shift) / width
    image = np.exp(-(front**2)) * special.erfcx((depth + shift) / width)
    return np.asarray((special.erfc(-front) - image) / 2)


def _carry(
    lines: Array, shift: Array, spread: Array, periodic: bool = False, unlimited: int = 0
) -> Array:
    """Each cell takes the mean of the stretch that it came from, between two half diffusions."""
    size = lines.shape[-1]
    lines = _diffuse(lines, spread / 2, periodic)
    departures = _departures(shift, size, periodic)
    if periodic:
        turns, rest = np.divmod(departures, size)
        mass = _mass_before(lines, rest, "wrap")
        mass += (turns - turns[..., :1]) * lines.sum(axis=-1, keepdims=True)
    else:
        mass = _mass_before(lines, departures, "edge", unlimited)
    return _diffuse(np.diff(mass) / np.diff(departures), spread / 2, periodic)


def _departures(shift: Array, size: int, periodic: bool) -> Array:
    """Where each of the size + 1 cell faces came from, by the midpoint rule."""
    faces = np.arange(size + 1.0)
    if shift.shape[-1] == 1:
        return np.asarray(faces - shift)
    moved: Array = np.zeros((*shift.shape[:-1], size + 1))
    for _ in range(3):
        position = faces - moved / 2 - 0.5
        position = position % size if periodic else np.clip(position, 0, size - 1)
        left = position.astype(int)
        a, b = (np.take_along_axis(shift, index % size, -1) for index in (left, left + 1))
        moved = a + (position - left) * (b - a)
    return np.asarray(faces - moved)


def _mass_before(lines: Array, positions: Array, ends: str, unlimited: int = 0) -> Array:
    """The integral from 0 to each position, where cell i spans i to i + 1.

    The parabolas are limited, except in the `unlimited` cells at each end.
    """
    size = lines.shape[-1]
    u = _pad(lines, 2, ends)
    a, b = u[..., 1:-2], u[..., 2:-1]
    edges = (7 * (a + b) - (u[..., :-3] + u[..., 3:])) / 12
    left, right = lines - edges[..., :-1], edges[..., 1:] - lines
    inner = np.s_[..., unlimited : size - unlimited]
    edges = np.clip(edges, np.minimum(a, b), np.maximum(a, b))
    rise_in, rise_out = (lines - edges[..., :-1])[inner], (edges[..., 1:] - lines)[inner]
    left[inner], right[inner] = _smaller(rise_in, 2 * rise_out), _smaller(rise_out, 2 * rise_in)

    cell = np.clip(np.floor(positions), 0, size - 1).astype(int)
    s = positions - cell
    index = cell + size * np.arange(lines.size // size).reshape(*lines.shape[:-1], 1)
    before = np.cumsum(lines, axis=-1) - lines
    inside = np.clip(s, 0, 1)  # past an end, the last value goes on
    bend = inside * (inside - 1) * ((1 - inside) * left.take(index) + inside * right.take(index))
    mass: Array = before.take(index) + s * lines.take(index) + bend
    return mass


def _smaller(a: Array, b: Array) -> Array:
    """The one nearer to zero, or zero where their signs differ."""
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), 0)))


def _diffuse(lines: Array, spread: Array, periodic: bool = False) -> Array:
    size = lines.shape[-1]
    angles = np.pi * (2 * fft.rfftfreq(size) if periodic else np.arange(size) / (size - 1))
    decay = np.exp(-4 * spread * np.sin(angles / 2) ** 2)
    if periodic:
        return np.asarray(fft.irfft(fft.rfft(lines) * decay, size))
    return np.asarray(fft.idct(fft.dct(lines, 1) * decay, 1))


def _pad(lines: Array, width: int, ends: str = "edge") -> Array:
    size = lines.shape[-1]
    index = np.arange(-width, size + width)
    if ends == "reflect":
        index = size - 1 - np.abs(size - 1 - np.abs(index))
    return np.take(lines, index, axis=-1, mode="wrap" if ends == "wrap" else "clip")


def _pad_shift(shift: Array, reach: int) -> Array:
    return shift if shift.shape[-1] == 1 else _pad(shift, reach)
