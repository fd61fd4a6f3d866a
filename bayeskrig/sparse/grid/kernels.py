"""The loops over pixels. Each works on the rows `first` to `last`, so that cores can share them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import cpu_count
from numba import njit

from blackbox.contract import Array

_SHARED = 100_000  # fewer pixels are not worth a thread


@cache
def _pool(process: int) -> tuple[ThreadPoolExecutor, int]:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(cpu_count()), cpu_count()


def shared(kernel: Callable[..., Any], rows: int, pixels: int, *arguments: Any) -> list[Any]:
    """What the kernel returns for each part of the rows."""
    if pixels < _SHARED or rows < 2:
        return [kernel(0, rows, *arguments)]
    pool, cores = _pool(os.getpid())
    first, *others = pairwise(np.linspace(0, rows, min(cores, rows) + 1).astype(int).tolist())
    tasks = [pool.submit(kernel, *part, *arguments) for part in others]
    return [kernel(*first, *arguments), *(task.result() for task in tasks)]


@njit(cache=True, nogil=True, fastmath=True)
def _row(x: Array, row: int, scales: Array, wraps: Array, out: Array) -> None:
    """One row of G x, with G = -Σ scale × the second difference along each of three axes."""
    _, height, width = x.shape
    k, j = row // height, row % height
    own, s = x[k, j], scales[2]
    ahead, behind, inner = own[2:], own[:-2], out[1:]
    middle = own[1:]
    for i in range(width - 2):
        inner[i] = s * (2 * middle[i] - ahead[i] - behind[i])
    for i in (0, width - 1):
        before, after = _beside(i, width, wraps[2])
        out[i] = s * (2 * own[i] - own[before] - own[after])
    for axis in range(2):
        if scales[axis] and x.shape[axis] > 1:
            before, after = _beside(j if axis else k, x.shape[axis], wraps[axis])
            a, b = (x[k, before], x[k, after]) if axis else (x[before, j], x[after, j])
            s = scales[axis]
            for i in range(width):
                out[i] += s * (2 * own[i] - a[i] - b[i])


@njit(cache=True, nogil=True)
def _beside(i: int, size: int, wraps: bool) -> tuple[int, int]:
    return ((i - 1) % size, (i + 1) % size) if wraps else (max(i - 1, 0), min(i + 1, size - 1))


@njit(cache=True, nogil=True)
def curvature(first: int, last: int, x: Array, scales: Array, wraps: Array, out: Array) -> None:
    """out = G x."""
    for row in range(first, last):
        _row(x, row, scales, wraps, out[row // x.shape[1], row % x.shape[1]])


@njit(cache=True, nogil=True, fastmath=True)
def finish(
    first: int, last: int, bent: Array, scales: Array, wraps: Array,
    weights: Array, x: Array, b: Array, out: Array, step: float, level: float,
) -> None:  # fmt: skip
    """With `bent` = G x and A = W + G²: out = A x if the step is 0, or b - A x if it is -1.

    A positive step is one of damped Jacobi's: out = x + step (b - A x) / (W + level).
    """
    twice = np.empty(x.shape[2])
    for row in range(first, last):
        k, j = row // x.shape[1], row % x.shape[1]
        _row(bent, row, scales, wraps, twice)
        w, own, given = weights[k, j], x[k, j], b[k, j]
        if step > 0:
            for i in range(len(own)):
                twice[i] = own[i] + step * (given[i] - w[i] * own[i] - twice[i]) / (w[i] + level)
        elif step < 0:
            for i in range(len(own)):
                twice[i] = given[i] - w[i] * own[i] - twice[i]
        else:
            for i in range(len(own)):
                twice[i] += w[i] * own[i]
        target = out[k, j]
        for i in range(len(own)):
            target[i] = twice[i]


@njit(cache=True, nogil=True, fastmath=True)
def resample(
    first: int, last: int, x: Array, index: Array, shares: Array, out: Array, keep: float
) -> None:
    """Along the middle axis: out[:, j] = keep × out[:, j] + Σ shares[j] × x[:, index[j]]."""
    size = len(index)
    for row in range(first // size, -(-last // size)):
        for j in range(max(first - row * size, 0), min(last - row * size, size)):
            if x.shape[2] == 1:
                total = out[row, j, 0] if keep else 0.0
                for tap in range(index.shape[1]):
                    total += shares[j, tap] * x[row, index[j, tap], 0]
                out[row, j, 0] = total
                continue
            target = out[row, j]
            if not keep:
                target[:] = 0.0
            for tap in range(index.shape[1]):
                source, share = x[row, index[j, tap]], shares[j, tap]
                for i in range(len(target)):
                    target[i] += share * source[i]


@njit(cache=True, nogil=True, fastmath=True)
def _dot(first: int, last: int, a: Array, b: Array) -> float:
    total, a, b = 0.0, a[first:last], b[first:last]
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(cache=True, nogil=True, fastmath=True)
def _combine(first: int, last: int, a: Array, own: float, b: Array, other: float) -> None:
    a, b = a[first:last], b[first:last]
    for i in range(len(a)):
        a[i] = own * a[i] + other * b[i]


def dot(a: Array, b: Array) -> float:
    return float(sum(shared(_dot, a.size, a.size, a.reshape(-1), b.reshape(-1))))


def combine(a: Array, own: float, b: Array, other: float) -> None:
    """a = own × a + other × b, in place."""
    shared(_combine, a.size, a.size, a.reshape(-1), float(own), b.reshape(-1), float(other))
