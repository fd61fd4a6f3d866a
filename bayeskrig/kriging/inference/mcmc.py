"""The posterior of any number of parameters, by emcee (Foreman-Mackey et al., 2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from bayeskrig.errors import warn
from bayeskrig.kriging.inference.convergence import LEAST_ESS, MOST_R_HAT, effective_size, r_hat
from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.mode import Peak, climb, summit
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.progress import stage
from bayeskrig.sharing import shared_out
from blackbox.contract import Array

ENSEMBLES, MOST_STEPS = 4, 2000
_WARM_UP, _ROUND = (20, 30), 40
_PILOT = 200
_SHORT = 200  # steps, which give some hundred effective draws: enough for a map


@dataclass(frozen=True)
class Chains:
    """`vectors` (ensembles, steps, walkers, size), and by name each parameter's ESS and R-hat."""

    vectors: Array
    ess: dict[str, float]
    r_hat: dict[str, float]

    def thinned(self, count: int) -> Array:
        """(ensembles, count, size), evenly along the path of one walker after another."""
        paths = self.vectors.swapaxes(1, 2).reshape(len(self.vectors), -1, self.vectors.shape[-1])
        return paths[:, ((np.arange(count) + 0.5) * paths.shape[1] / count).astype(int)]

    def representative(self, count: int) -> Array:
        """(count, size): one draw from each of so many boxes of equal mass."""
        boxes = [self.vectors.reshape(-1, self.vectors.shape[-1])]
        sd = boxes[0].std(axis=0) + 1e-300
        while len(boxes) < count:
            ordered = [box[np.argsort(box[:, (box.std(axis=0) / sd).argmax()])] for box in boxes]
            boxes = [half for box in ordered for half in np.array_split(box, 2)]
        rng = np.random.default_rng(0)
        return np.array([box[rng.integers(len(box))] for box in boxes])


def sample(landscape: Landscape, seed: Sequence[int], most_steps: int = MOST_STEPS) -> Chains:
    """Each ensemble starts about a peak that it climbs to from a random point of its own.

    They run until R-hat and the effective sample size are good, or for `most_steps`.
    """
    rngs, size = np.random.default_rng(list(seed)).spawn(ENSEMBLES), landscape.size
    walkers = max(2 * size + 2, 8)
    if landscape.stepped:
        peaks = [Peak(np.zeros(size), np.eye(size))] * ENSEMBLES
    else:
        tops = [summit(landscape, landscape)]
        starts = [rng.standard_normal(size) for rng in rngs[1:]]
        tops += shared_out(partial(climb, tolerance=0.1), landscape, starts)
        # A peak too low to hold any mass would only trap its ensemble.
        best = max(tops, key=landscape)
        tops = [top if landscape(top) > landscape(best) - 10 else best for top in tops]
        peaks = [Peak.at(landscape, top) for top in tops]
    states: list[Any] = [p.draw(rng, walkers, False) for p, rng in zip(peaks, rngs, strict=True)]

    def advance(steps: int) -> Array:
        ensembles = [(state, peaks, rng, steps) for state, rng in zip(states, rngs, strict=True)]
        runs = list(shared_out(_run, landscape, ensembles))
        states[:], chains, rngs[:] = zip(*runs, strict=True)
        sampling.reach(sampling.done + steps)
        return np.array(chains)

    with stage("MCMC steps", sum(_WARM_UP) + 2 * _ROUND) as sampling:
        for steps in _WARM_UP:  # the proposals adapt here, and are fixed from then on
            warm = advance(steps)[:, steps // 3 :]
            peaks = [Peak.matching(own.reshape(-1, size)) for own in warm]
            peaks += [Peak.matching(warm.reshape(-1, size))] * ENSEMBLES
        vectors = advance(min(2 * _ROUND, most_steps))
        while vectors.shape[1] < most_steps and not _converged(vectors):
            more = min(max(_ROUND, vectors.shape[1] // 2), most_steps - vectors.shape[1])
            sampling.reach(sampling.done, sampling.done + more)
            vectors = np.concatenate([vectors, advance(more)], axis=1)
    chains = _judged(landscape, vectors)
    if not _converged(vectors):
        warn(
            f"MCMC has not converged in {most_steps} steps: R-hat is up to "
            f"{max(chains.r_hat.values()):.3f}, and the effective sample size down to "
            f"{min(chains.ess.values()):.0f}. Fix a parameter, or narrow its prior."
        )
    return chains


def sample_about(landscape: Landscape, peak: Peak, seed: Sequence[int]) -> Chains:
    """Short Metropolis chains whose proposals are independent draws (Tierney, 1994).

    A first batch of draws, weighted by importance, moves and widens the peak that they come from.
    """
    rng = np.random.default_rng(list(seed))

    def proposed(count: int) -> tuple[Array, Array]:
        vectors = peak.draw(rng, count)
        return vectors, landscape.at_each(vectors) - peak.log_density(vectors)

    vectors, logs = proposed(_PILOT)
    weights = special.softmax(logs / 2)  # tempered, so that a few draws cannot rule
    learned = vectors[rng.choice(_PILOT, 4 * _PILOT, p=weights)]
    peak = Peak.matching(np.vstack([learned, peak.draw(rng, _PILOT, heavy=False)]))
    paths = []
    for _ in range(ENSEMBLES):
        vectors, logs = proposed(_SHORT)
        path = [rng.choice(_SHORT, p=special.softmax(logs))]
        for step, luck in enumerate(np.log(rng.random(_SHORT))):
            path.append(step if luck < logs[step] - logs[path[-1]] else path[-1])
        paths.append(vectors[path[1:], None])
    return _judged(landscape, np.array(paths))


def _judged(landscape: Landscape, vectors: Array) -> Chains:
    named = by_name(landscape, vectors)
    return Chains(
        vectors,
        {name: effective_size(draws) for name, draws in named.items()},
        {name: r_hat(draws) for name, draws in named.items()},
    )


def by_name(landscape: Landscape, vectors: Array) -> dict[str, Array]:
    """The parameters that vectors (..., size) stand for. An angle is kept in one piece."""
    distinct, index = np.unique(vectors.reshape(-1, landscape.size), axis=0, return_inverse=True)
    rows = [landscape.cell(vector).found for vector in distinct]
    named = {
        n: np.array([row[n] for row in rows])[index.reshape(vectors.shape[:-1])] for n in rows[0]
    }
    for name, angles in named.items():
        if name.endswith("angle"):
            middle = np.angle(np.exp(2j * angles).mean()) / 2 % np.pi
            named[name] = middle + (angles - middle + np.pi / 2) % np.pi - np.pi / 2
    return named


def _converged(vectors: Array) -> bool:
    each = np.moveaxis(vectors, -1, 0)
    return all(effective_size(own) >= LEAST_ESS and r_hat(own) <= MOST_R_HAT for own in each)


def _run(
    landscape: Landscape, ensemble: tuple[Any, Sequence[Peak], np.random.Generator, int]
) -> tuple[Any, Array, np.random.Generator]:
    """Differential evolution, mixed with independent draws from the peaks, which cross valleys.

    The generator is given back, since in a worker it is a copy that has moved on.
    """
    import emcee

    state, peaks, rng, steps = ensemble

    def log_proposal(points: Array) -> Array:
        return log_sum(np.column_stack([peak.log_density(points) for peak in peaks]))

    def propose(points: Array, _: Any) -> tuple[Array, Array]:
        chosen = rng.integers(len(peaks), size=len(points))
        new = np.vstack([peaks[k].draw(rng, 1) for k in chosen])
        return new, log_proposal(points) - log_proposal(new)

    state = emcee.State(state)
    state.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
    moves = [(emcee.moves.MHMove(propose), 0.6), (emcee.moves.DEMove(), 0.4)]
    sampler = emcee.EnsembleSampler(*state.coords.shape, landscape, moves=moves)
    with np.errstate(invalid="ignore"):  # a walker may start where there is no mass
        state = sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return state, sampler.get_chain(), rng
