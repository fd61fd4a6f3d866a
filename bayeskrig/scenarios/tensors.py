"""Decompositions of the tensor of spatial covariances over time (Ghosh and Suryawanshi, 2014)."""

from dataclasses import dataclass

import numpy as np

from blackbox.contract import Array

FORMS = ("rank-1", "constrained", "cp", "tucker")


@dataclass(frozen=True)
class Factors:
    """Ĉ[t, i, j] = Σ core[c, a, b] time[t, c] left[i, a] right[j, b]."""

    core: Array
    time: Array
    left: Array
    right: Array

    def error(self, tensor: Array) -> float:
        """er_T, of eq. 3.3."""
        slices = np.tensordot(self.time, self.core, 1)
        return float(
            np.linalg.norm(tensor - self.left @ slices @ self.right.T) / np.linalg.norm(tensor)
        )


def constrained(tensor: Array, rank: int) -> tuple[Array, Array, Array]:
    """Eq. 4.11, for a tensor (times, n, n): the weights λ (R,), modes (n, R) and profile (times,).

    The two steps of Tucker's iteration, which here keep the symmetry and a positive profile.
    """
    profile = np.trace(tensor, axis1=1, axis2=2)
    profile = profile / np.linalg.norm(profile)
    for _ in range(200):
        values, vectors = np.linalg.eigh(np.tensordot(profile, tensor, 1))
        weights, modes = np.maximum(values[::-1][:rank], 0), vectors[:, ::-1][:, :rank]
        last, profile = profile, np.maximum(np.tensordot(tensor, (modes * weights) @ modes.T), 0)
        profile /= np.linalg.norm(profile)
        if np.abs(profile - last).max() < 1e-9:
            break
    return (
        weights,
        modes * np.sign(modes[np.abs(modes).argmax(axis=0), range(modes.shape[1])]),
        profile,
    )


def factorise(tensor: Array, form: str, rank: int) -> Factors:
    if form in ("rank-1", "constrained"):
        weights, modes, profile = constrained(tensor, 1 if form == "rank-1" else rank)
        return Factors(np.diag(weights)[None], profile[:, None], modes, modes)
    from tensorly import decomposition  # slow to import

    size = np.linalg.norm(tensor)
    if form == "tucker":
        ranks = [min(rank, n) for n in tensor.shape]
        core, factors = decomposition.tucker(tensor / size, ranks, tol=1e-9, random_state=0)
        return Factors(size * core, *factors)
    start = "svd" if rank <= min(tensor.shape) else "random"
    weights, factors = decomposition.parafac(
        tensor / size, rank, 300, start, normalize_factors=True, random_state=0, l2_reg=1e-12
    )
    return Factors(size * weights * np.eye(rank) * np.eye(rank)[:, None], *factors)


def estimate_eta(projections: Array, weights: Array, profile: Array) -> Array:
    """Eq. 4.14, from each member's departures on each mode (members, times, R)."""
    scale = np.sqrt(weights) * np.sqrt(profile).sum()
    return np.asarray(projections.sum(axis=1) / np.where(scale > 0, scale, np.inf))
