"""A belief about a few settings, updated by importance sampling and moment matching."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayeskrig.kriging.inference.quadrature import log_sum
from blackbox.contract import Array

PARTICLES = 160
_ENOUGH = 0.15  # effective share of the particles


@dataclass(frozen=True)
class Belief:
    """Independent normals."""

    mean: Array
    sd: Array

    def sample(self, rng: np.random.Generator, count: int = PARTICLES) -> Array:
        return np.asarray(self.mean + self.sd * balanced_normals(rng, count, len(self.mean)))

    def log_density(self, particles: Array) -> Array:
        z = (particles - self.mean) / self.sd
        return np.asarray(-(z**2).sum(axis=1) / 2 - np.log(self.sd).sum())


@dataclass(frozen=True)
class Cloud:
    """Weighted particles, and the log of the evidence that gave them their weights."""

    particles: Array
    weights: Array
    log_evidence: float
    converged: bool

    def matched(self, before: Belief) -> Belief:
        """The mean and sd, where they differ from `before` by more than sampling noise could."""
        noise = max(self.weights @ self.weights - 1 / len(self.weights), 0)
        mean = self.weights @ self.particles
        variance = self.weights @ (self.particles - mean) ** 2
        # Where few particles count, their spread is not trusted to be small.
        variance += noise * np.minimum(before.sd**2, 4 * variance)
        shift, stretch = (mean - before.mean) / before.sd, np.log(variance / before.sd**2) / 2
        signal = shift**2 + 2 * stretch**2 + 1e-300
        believed = np.maximum(1 - 2 * noise / signal, 0)
        return Belief(
            before.mean + believed * shift * before.sd, before.sd * np.exp(believed * stretch)
        )

    def proposal(self, prior: Belief) -> Belief:
        matched = self.matched(prior)
        return Belief(matched.mean, np.minimum(1.2 * matched.sd, prior.sd))

    def thinned(self, count: int, key: Array) -> Array:
        """A few particles of equal weight, spread evenly along `key`."""
        order = np.argsort(key)
        chosen = np.searchsorted(np.cumsum(self.weights[order]), (np.arange(count) + 0.5) / count)
        return np.asarray(self.particles[order[chosen]])


def learn(
    prior: Belief,
    log_likelihood: Callable[[Array], Array],
    rng: np.random.Generator,
    start: Belief | None,
    rounds: int,
) -> Cloud:
    """The posterior. The proposal walks to it, in steps short enough to keep many particles."""
    proposal = start or prior
    for _ in range(rounds):
        particles = proposal.sample(rng)
        log = log_likelihood(particles) + prior.log_density(particles)
        log -= proposal.log_density(particles)
        weights, whole = tempered(log, _ENOUGH * len(log))
        cloud = Cloud(particles, weights, float(log_sum(log)) - np.log(len(log)), whole)
        if whole:
            break
        proposal = cloud.proposal(prior)
    return cloud


def tempered(log: Array, enough: float) -> tuple[Array, bool]:
    """Weights, flattened until `enough` of them count; and whether they needed no flattening."""
    weights = special.softmax(0.8 ** np.arange(200)[:, None] * log, axis=1)
    first = int(np.argmax((weights**2).sum(axis=1) <= 1 / min(enough, 0.9 * len(log))))
    return weights[first], first == 0


def balanced_normals(rng: np.random.Generator, count: int, size: int) -> Array:
    """Normal draws (count, size) whose mean is exactly zero and, if there are enough of them,
    whose covariance is exactly the identity. Data that say nothing then change nothing."""
    if count >= 2 * size:
        half = rng.standard_normal((count // 2, size))
        draws = np.vstack([half, -half, np.zeros((count % 2, size))])
    else:
        draws = rng.standard_normal((count, size))
        draws -= draws.mean(axis=0)
    if count <= size:
        return draws
    return np.asarray(np.linalg.solve(np.linalg.cholesky(draws.T @ draws / count), draws.T).T)
