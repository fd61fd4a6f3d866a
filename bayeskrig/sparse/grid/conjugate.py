"""Preconditioned conjugate gradients."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayeskrig.sparse.grid.kernels import combine, dot
from bayeskrig.sparse.grid.multigrid import Multigrid
from bayeskrig.sparse.grid.spline import GridSpline, Spectral
from blackbox.contract import Array

Preconditioner = Callable[[Array], Array]
PRECONDITIONERS = ("auto", "multigrid", "spectral", "diagonal", "none")


def preconditioner(spline: GridSpline, name: str = "auto") -> Preconditioner:
    """By default spectral if weights are about even over a smoothing length, else multigrid."""
    if name in ("auto", "multigrid"):
        multigrid = Multigrid(spline)
        if name == "multigrid" or multigrid.gappy:
            return multigrid
    if name == "diagonal":
        diagonal = spline.diagonal()
        return lambda residual: residual / diagonal
    return np.copy if name == "none" else Spectral(spline)


@dataclass(frozen=True)
class Step:
    """Its length α and turn β, how far x moved (root mean square), and r'M⁻¹r before it."""

    length: float
    turn: float
    moved: float
    energy: float


def iterate(spline: GridSpline, inverse: Preconditioner, b: Array, x: Array) -> Iterator[Step]:
    """Improves x in place, for as long as it is asked to, and as rounding allows. It spoils b."""
    residual, pushed, turn = spline.residual(x, b, b), np.empty(b.shape), 0.0
    direction = inverse(residual)
    first = energy = dot(residual, direction)
    while energy > 1e-30 * first:
        length = energy / dot(direction, spline.times(direction, pushed))
        combine(x, 1, direction, length)
        combine(residual, 1, pushed, -length)
        yield Step(length, turn, length * np.sqrt(dot(direction, direction) / x.size), energy)
        better = inverse(residual)
        # Polak and Ribière's β, which forgives a preconditioner that is not quite symmetric.
        turn, energy = -length * dot(better, pushed) / energy, dot(residual, better)
        combine(direction, turn, better, 1)
        del better


def solve(
    spline: GridSpline,
    inverse: Preconditioner,
    b: Array,
    x: Array,
    tolerance: float,
    most: int,
    tick: Callable[[], None] = lambda: None,
) -> tuple[int, bool]:
    """The iterations taken, and whether the error's root mean square is within the tolerance.

    The error is taken as the sum of the steps to come, if they go on shrinking as they have.
    """
    moves: list[float] = []
    for step in iterate(spline, inverse, b, x):
        moves.append(step.moved)
        tick()
        span = max(len(moves) // 4, 1)
        now, before = sum(moves[-span:]), sum(moves[-2 * span : -span])
        if now < before and now * max(now / (before - now), 1) <= tolerance:
            break
        if len(moves) >= most:
            return most, False
    return len(moves), True
