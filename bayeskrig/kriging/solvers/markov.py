"""The autoregressive covariance at fixed sites, by a Kalman filter: time linear in the times.

The state is the changing field at the S sites. The lasting effects z at the sites are S more
columns of a regression, integrated out at the end. Without a velocity all this is exact. With
one, the moving field is a second layer of the state. At each time it is conditioned on its values
at the sites at the time before, and on nothing older.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy.linalg import blas, block_diag, lapack

from bayeskrig.errors import RunError
from bayeskrig.kriging.covariances.autoregressive import Autoregressive, Layered
from bayeskrig.kriging.covariances.base import Pairs, Targets
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.solvers.network import Network
from bayeskrig.kriging.solvers.solution import Solution
from bayeskrig.kriging.unknowns import number
from blackbox.contract import Array

_JITTER, _KEPT = 1e-10, 16


@dataclass(frozen=True)
class _Step:
    """x ← A x; e = L⁻¹(readings - x); x ← x + G'e. P is `before` and `after` the readings."""

    move: Array | float
    whiten: Array
    gain: Array
    before: Array
    after: Array
    log_determinant: float


@dataclass(frozen=True, eq=False)
class Markov(Solution):
    """With a `lead`, a prediction uses only the readings at least so much earlier."""

    network: Network
    lead: float | None = None

    @property
    def _model(self) -> Layered:
        assert isinstance(self.system.covariance, Layered)
        return self.system.covariance

    def _cross(self, sites: Sites, *times: float) -> Array:
        """Between the changing field at the sites, and the states at these times."""
        pairs = (Pairs(sites, self.network.at(time)) for time in times)
        layers = [own for p in pairs for own in self._model.layers(p, self.system.range)]
        if (loadings := self._model.loadings(sites)) is not None:
            layers = [own * loadings[:, [k % loadings.shape[1]]] for k, own in enumerate(layers)]
        return np.hstack(layers)

    def _lagged(self, lag: float) -> Array:
        """Between the state at a time, and that `lag` before."""
        pairs = Pairs(self.network.at(lag), self.network.at(0.0))
        return np.asarray(block_diag(*self._model.layers(pairs, self.system.range)))

    @cached_property
    def _stationary(self) -> Array:
        covariance = self._lagged(0.0)
        return np.asarray(covariance + _JITTER * np.diag(np.diag(covariance) + _JITTER))

    @cached_property
    def _loadings(self) -> Array | None:
        return self._model.loadings(self.system.sites)

    def _read(self, state: Array, rows: slice) -> Array:
        """The sum of the layers, for some of the readings."""
        size, index = len(self.network.points), self.network.place[rows]
        layers = [state[index + first] for first in range(0, len(state), size)]
        if self._loadings is not None:
            layers = [
                own * w[:, None] for own, w in zip(layers, self._loadings[rows].T, strict=True)
            ]
        return np.asarray(sum(layers[1:], layers[0]))

    @cached_property
    def _lasting_root(self) -> Array:
        """z = root × white noise."""
        sites = self.network.at(0.0)
        lasting = self._model.constant(Pairs(sites, sites), self.system.range)
        return np.linalg.cholesky(lasting + _JITTER * np.eye(len(sites)))

    @cached_property
    def _steps(self) -> list[_Step]:
        network, s, stationary = self.network, self.system, self._stationary
        moves: dict[float, Array | float] = {0.0: 1.0}
        for gap in set(network.gaps) - {0.0}:
            if isinstance(self._model, Autoregressive) and not self._model.velocity:
                moves[gap] = np.exp(-gap / number(self._model.duration))
            else:
                moves[gap] = np.linalg.solve(stationary, self._lagged(gap).T).T
        steps: list[_Step] = []
        state, settled, rows = stationary, False, np.arange(len(s.sites))
        for (own, _), gap, repeat in zip(network.steps, network.gaps, network.repeats, strict=True):
            if settled and repeat:
                steps.append(steps[-1])
                continue
            move = moves[gap]
            before = stationary + np.dot(np.dot(move, state - stationary), np.transpose(move))
            read = self._read(before, own)
            noise = s.noise.covariance(rows[own], s.nuggets[0] + _JITTER)
            root, failed = lapack.dpotrf(
                (self._read(read.T, own) + noise).T, lower=1, overwrite_a=1
            )
            if failed:
                raise RunError("the covariance is not positive definite on these points")
            whiten = lapack.dtrtri(root, lower=1)[0]
            gain = whiten @ read
            after = before - gain.T @ gain
            settled = repeat and np.abs(after - state).max() < 1e-11 * stationary.max()
            steps.append(
                _Step(move, whiten, gain, before, after, 2 * np.log(root.diagonal()).sum())
            )
            state = after
        return steps

    @cached_property
    def _filtered(self) -> tuple[Array, Array]:
        """The states (T, S, S + q) and the innovations (n, S + q), of the columns [z, C]."""
        network, size = self.network, len(self.network.points)
        errors = np.hstack([np.eye(size)[network.place], self.columns])
        states = np.zeros((len(self._steps) + 1, len(self._stationary), errors.shape[1]))
        for _, group in groupby(range(len(self._steps)), lambda t: id(self._steps[t])):
            first, *more = group
            step, (own, index), last = self._steps[first], network.steps[first], first + len(more)
            if not more:
                state = np.dot(step.move, states[first])
                errors[own] = white = step.whiten @ (errors[own] - self._read(state, own))
                states[first + 1] = state + step.gain.T @ white
                continue
            # While the gain is steady, all but a linear recursion is done for the run at once.
            rows = slice(own.start, network.ends[last])
            white = step.whiten @ errors[rows].reshape(len(more) + 1, len(index), -1)
            move = np.dot(step.move, np.eye(states.shape[1]))
            expect = step.whiten @ self._read(move, own)
            run, carry = states[first : last + 2], move - step.gain.T @ expect
            run[1:] = step.gain.T @ white
            for before, after in pairwise(run):
                after += carry @ before
            errors[rows] = (white - expect @ run[:-1]).reshape(-1, errors.shape[1])
        return states[1:], errors

    @cached_property
    def _summary(self) -> tuple[Array, float]:
        """The innovations' products and log determinant. The lasting effects change neither."""
        s, kept = self.system, self.network.summaries
        model = self._model.changing_part()
        key = model, s.range, s.nuggets[0], id(s.noise), id(self.columns)
        if key not in kept:
            upper = blas.dsyrk(1.0, self._filtered[1].T)
            log = sum(step.log_determinant for step in self._steps)
            # The entry holds on to the objects whose identities are in its key.
            kept[key] = upper + np.triu(upper, 1).T, log, s.noise, self.columns
        kept[key] = kept.pop(key)
        if len(kept) > _KEPT:
            del kept[next(iter(kept))]
        return kept[key][0], kept[key][1]

    def _effects(self, gram: Array) -> tuple[Array, Array]:
        """The covariance of the white lasting effects, and their mean for each column."""
        size, root = len(self.network.points), self._lasting_root
        covariance = np.linalg.inv(np.eye(size) + root.T @ gram[:size, :size] @ root)
        return covariance, covariance @ (root.T @ gram[:size, size:])

    def products(self) -> tuple[Array, Array]:
        size, (gram, log) = len(self.network.points), self._summary
        covariance, mean = self._effects(gram)
        log -= np.linalg.slogdet(covariance)[1] + self.system.noise.log_determinant
        products = gram[size:, size:] - gram[size:, :size] @ self._lasting_root @ mean
        return products[None], np.array([log])

    def _back(self, t: int) -> Array:
        """The smoother's gain, from step t + 1 to step t."""
        later = self._steps[t + 1]
        return np.linalg.solve(later.before, np.dot(later.move, self._steps[t].after)).T

    @cached_property
    def _smoothed(self) -> tuple[Array, list[Array]]:
        """Rauch, Tung and Striebel (1965)."""
        states, covariances = self._filtered[0].copy(), [step.after for step in self._steps]
        for t in reversed(range(len(states) - 1)):
            back, later = self._back(t), self._steps[t + 1]
            states[t] += back @ (states[t + 1] - np.dot(later.move, states[t]))
            covariances[t] = covariances[t] + back @ (covariances[t + 1] - later.before) @ back.T
        return states, covariances

    @cached_property
    def _running_grams(self) -> Array:
        errors, size = self._filtered[1], len(self.network.points)
        return np.cumsum([errors[own, :size].T @ errors[own] for own, _ in self.network.steps], 0)

    @cached_property
    def _final_effects(self) -> tuple[Array, Array]:
        return self._effects(self._summary[0])

    @cached_property
    def _precision(self) -> Array:
        return np.linalg.inv(self._stationary)

    def _anchors(self, time: float) -> tuple[Array, Array, Array, tuple[Array, Array]]:
        """The one or two times that hold all that is known of a time, and what is known of them."""
        times = self.network.times
        if self.lead is not None:
            t = int(np.searchsorted(times, time - self.lead, "right")) - 1
            if t < 0:
                raise RunError("there is no reading early enough to forecast from")
            effects = self._effects(self._running_grams[t])
            return times[[t]], self._filtered[0][t], self._steps[t].after, effects
        (states, covariances), t = (
            self._smoothed,
            max(int(np.searchsorted(times, time, "right")) - 1, 0),
        )
        if time <= times[t] or t == len(times) - 1:
            return times[[t]], states[t], covariances[t], self._final_effects
        cross = self._back(t) @ covariances[t + 1]
        joint = np.block([[covariances[t], cross], [cross.T, covariances[t + 1]]])
        return times[t : t + 2], np.vstack([states[t], states[t + 1]]), joint, self._final_effects

    def krige(self, targets: Targets) -> tuple[Array, Array]:
        s, size, when = self.system, len(self.network.points), targets.first.times
        assert when is not None
        estimates = np.empty((self.columns.shape[1], len(targets)))
        variance, everywhere = targets.variance(s.covariance, s.range), self.network.at(0.0)
        lasting = targets.each(lambda own: self._model.constant(Pairs(own, everywhere), s.range))
        z0 = lapack.dtrtrs(self._lasting_root, lasting.T, lower=1)[0].T
        order = np.argsort(when, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(when[order])) + 1)[: len(order)]:
            times, states, spread, (covariance, mean) = self._anchors(when[rows[0]])
            cross = targets[rows].each(lambda own, at=times: self._cross(own, *at))  # type: ignore[misc]
            if len(times) == 1:
                weights = cross @ self._precision
            else:
                lagged = self._lagged(times[1] - times[0])
                prior = np.block([[self._stationary, lagged.T], [lagged, self._stationary]])
                weights = np.linalg.solve(prior, cross.T).T
            kriged = weights @ states
            u = z0[rows] - kriged[:, :size] @ self._lasting_root
            estimates[:, rows] = (kriged[:, size:] + u @ mean).T
            variance[rows] += ((weights @ spread - cross) * weights).sum(axis=1)
            variance[rows] += ((u @ covariance) * u - z0[rows] ** 2).sum(axis=1)
        return estimates[None], variance[None]
