"""The loops over pixels. Each works on the rows `first` to `last`, so that cores can share them."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from joblib import cpu_count

from bayeskrig.sparse.compiled import compiled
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


@compiled(fastmath=True, inline="always")
def _row(x: Array, k: int, j: int, scales: Array, wraps: Array, out: Array) -> None:
    """The row [k, j] of G x, with G = -Σ scale × the second difference along each of three axes."""
    depth, height, width = x.shape
    deep, high, wide = scales[0], scales[1], scales[2]
    up, down = _beside(j, height, wraps[1])
    for i in range(1, width - 1):
        twice = 2 * x[k, j, i]
        along = twice - x[k, j, np.uint64(i - 1)] - x[k, j, i + 1]
        out[i] = wide * along + high * (twice - x[k, up, i] - x[k, down, i])
    for i in (0, width - 1):
        (before, after), twice = _beside(i, width, wraps[2]), 2 * x[k, j, i]
        along = twice - x[k, j, before] - x[k, j, after]
        out[i] = wide * along + high * (twice - x[k, up, i] - x[k, down, i])
    if deep and depth > 1:
        before, after = _beside(k, depth, wraps[0])
        for i in range(width):
            out[i] += deep * (2 * x[k, j, i] - x[before, j, i] - x[after, j, i])


@compiled()
def _beside(i: int, size: int, wraps: bool) -> tuple[int, int]:
    return ((i - 1) % size, (i + 1) % size) if wraps else (max(i - 1, 0), min(i + 1, size - 1))


@compiled(fastmath=True)
def curvature(first: int, last: int, x: Array, scales: Array, wraps: Array, out: Array) -> None:
    """out = G x."""
    for row in range(first, last):
        k, j = divmod(row, x.shape[1])
        _row(x, k, j, scales, wraps, out[k, j])


# Python's check for a division by zero would keep the loop from being vectorised.
@compiled(fastmath=True, error_model="numpy")
def finish(
    first: int, last: int, bent: Array, scales: Array, wraps: Array,
    weights: Array, x: Array, b: Array, out: Array, step: float, level: float,
) -> None:  # fmt: skip
    """With `bent` = G x and A = W + G²: out = A x if the step is 0, or b - A x if it is -1.

    A positive step is one of damped Jacobi's: out = x + step (b - A x) / (W + level).
    """
    width = x.shape[2]
    twice = np.empty(width)
    for row in range(first, last):
        k, j = divmod(row, x.shape[1])
        _row(bent, k, j, scales, wraps, twice)
        if step > 0:
            for i in range(width):
                w, own = weights[k, j, i], x[k, j, i]
                twice[i] = own + step * (b[k, j, i] - w * own - twice[i]) / (w + level)
        elif step < 0:
            for i in range(width):
                twice[i] = b[k, j, i] - weights[k, j, i] * x[k, j, i] - twice[i]
        else:
            for i in range(width):
                twice[i] += weights[k, j, i] * x[k, j, i]
        for i in range(width):
            out[k, j, i] = twice[i]


@compiled(fastmath=True)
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


@compiled(fastmath=True)
def _dot(first: int, last: int, a: Array, b: Array) -> float:
    total, a, b = 0.0, a[first:last], b[first:last]
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled(fastmath=True)
def _combine(first: int, last: int, a: Array, own: float, b: Array, other: float) -> None:
    a, b = a[first:last], b[first:last]
    for i in range(len(a)):
        a[i] = own * a[i] + other * b[i]


def dot(a: Array, b: Array) -> float:
    return float(sum(shared(_dot, a.size, a.size, a.reshape(-1), b.reshape(-1))))


def combine(a: Array, own: float, b: Array, other: float) -> None:
    """a = own × a + other × b, in place."""
    shared(_combine, a.size, a.size, a.reshape(-1), float(own), b.reshape(-1), float(other))
