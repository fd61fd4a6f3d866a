"""Where a new sensor would help most, and which old one helps least."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from blackbox.contract import Array

Loss = Callable[[Array], Array]  # from the variance (k, n) that readings would remove, to (k,)


def mean_variance(variance: Array, areas: Array) -> Loss:
    return lambda removed: np.asarray((variance - removed) @ areas / areas.sum())


def wrong_area(margin: Array, variance: Array, areas: Array) -> Loss:
    """The area expected to lie on the wrong side of a threshold, once the readings are in.

    `margin` is the mean less the threshold. At a node this is 2 T(margin / sd, √(left / removed)),
    with T Owen's function.
    """
    doubtful = np.abs(margin) < 4 * np.sqrt(variance)
    h, variance = margin[doubtful] / np.sqrt(variance[doubtful]), variance[doubtful]

    def loss(removed: Array) -> Array:
        share = np.clip(removed[:, doubtful] / variance, 1e-24, 1)
        return np.asarray(2 * special.owens_t(h, np.sqrt(1 / share - 1)) @ areas[doubtful])

    return loss


def choose(
    covariance: Array, noise: Array, loss: Loss, count: int, taken: Sequence[int] = ()
) -> tuple[list[int], list[float]]:
    """Nodes one by one, each the best given those before; and the loss with 0, 1, … of them.

    The nodes `taken` will be read anyway.
    """
    covariance, removed = covariance.copy(), np.zeros(len(noise))

    def read(node: int) -> None:
        column = covariance[node] / np.sqrt(max(covariance[node, node] + noise[node], 1e-300))
        removed[:] += column**2
        covariance[:] -= np.outer(column, column)

    for node in taken:
        read(node)
    chosen: list[int] = []
    losses = [float(loss(removed[None])[0])]
    for _ in range(min(count, len(noise))):
        total = np.maximum(np.diag(covariance) + noise, 1e-300)
        after = loss(removed + covariance**2 / total[:, None])
        after[chosen] = np.inf
        chosen.append(int(after.argmin()))
        losses.append(float(after.min()))
        read(chosen[-1])
    return chosen, losses


def variance_without(weights: Array, precision: Array, sites: Array, areas: Array) -> Array:
    """For each site, the rise in mean variance if its readings were lost.

    `weights` (m, n) are the readings' kriging weights, and `precision` (m, m) is theirs with the
    drift integrated out.
    """
    rises = []
    for site in range(sites.max() + 1):
        own = sites == site
        rise = (weights[own] * (np.linalg.pinv(precision[np.ix_(own, own)]) @ weights[own])).sum(
            axis=0
        )
        rises.append(rise @ areas / areas.sum())
    return np.array(rises)
