"""Fitting the blocks' shared parameters, and predicting each site from the others."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from bayeskrig.kriging import tails
from bayeskrig.kriging.covariances.composite import Varying
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Matern
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.censoring import stand_ins
from bayeskrig.kriging.inference.mode import one_thread
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.shared.blocks import Blocks, site_numbers, split
from bayeskrig.kriging.shared.held_out import HeldOut, predict_sites
from bayeskrig.kriging.shared.likelihood import (
    SPARE_DF,
    Evaluation,
    Likelihood,
    Parameters,
    log_density,
    trust,
)
from blackbox.contract import Array

BLOCK = 200  # readings. Beyond its nearest few dozen, a reading says little about the covariance
MOST_FITTED = 8000  # readings, which fix a handful of parameters to a few percent
_WINDOW = 8  # times in a block, for a covariance in space and time, if the readings allow
_ROUNDS = 6
_SPEEDS = np.array([0.05, 0.15, 0.5])  # in the prior's sds
_FOLDS = 5
_HIDDEN = 1e6  # the variance that hides a standardised reading from the others


def steps_of(readings: Readings) -> Array:
    times = readings.sites.times
    return (
        np.zeros(len(readings), int) if times is None else np.unique(times, return_inverse=True)[1]
    )


def blocks_of(model: KrigingModel, readings: Readings, timed: bool, most: float) -> list[Array]:
    """Each is of one time, or if `timed` of a few in a row."""
    sites = model.locate(readings.sites)
    step = steps_of(readings)
    if not timed:
        return split(sites.points, site_numbers(sites), step, BLOCK, most)
    size = 3 * BLOCK
    span = int(max(_WINDOW, BLOCK * (step.max() + 1) / len(step)))
    span = -(-(step.max() + 1) // max((step.max() + 1) // span, 1))  # so that none is left short
    return split(sites.points, site_numbers(sites), step, size, most, span)


class SharedFit:
    """The posterior mode of the parameters.

    Non-detects get stand-ins, and heavy tails a factor on each reading's noise. These and the
    parameters are found in turn.

    Args:
        model: Only its first covariance is used.
        readings: On the transformed scale.
        rows: Those of each block. By default they are laid out here.
        start: Entries of the vector by name, as another fit gives them.
        search: If false, the parameters stay at the start.
    """

    def __init__(
        self,
        model: KrigingModel,
        readings: Readings,
        rows: Sequence[Array] | None = None,
        start: Mapping[str, float] | None = None,
        search: bool = True,
    ) -> None:
        if model.covariances is ANY_SMOOTHNESS:
            model = replace(model, covariances=[Matern(None)])
        covariance = model.covariances[0]
        self.model = model
        self.readings = readings
        self.rows = rows or blocks_of(model, readings, covariance.timed, MOST_FITTED)
        sites = model.locate(readings.sites)
        self.site = site_numbers(sites)
        columns = covariance.frame.covariates
        columns += (
            [own.column for own in covariance.slopes] if isinstance(covariance, Varying) else []
        )
        blocks = Blocks(sites, self.rows, columns, covariance.timed)
        by_time = not covariance.timed and len(np.unique(steps_of(readings)[blocks.rows])) > 1
        self.likelihood = Likelihood(model, readings, sites, blocks, by_time)
        self.log_factor = 0.0
        self._names = self.likelihood.parameters(np.zeros(0)).take.names
        self.vector = np.array([(start or {}).get(name, 0.0) for name in self._names])
        with one_thread():
            if search and "velocity_x" in self._names and "velocity_x" not in (start or {}):
                self._aim()
            self._settle(search)

    @property
    def start(self) -> dict[str, float]:
        return dict(zip(self._names, self.vector.tolist(), strict=True))

    @property
    def parameters(self) -> Parameters:
        return self.at.parameters

    def _aim(self) -> None:
        """The density is flat in a velocity that is far from the true one, so several are tried."""
        entries = [k for k, name in enumerate(self._names) if name.startswith("velocity_")][:2]
        turns = np.pi / 4 * np.arange(8)
        directions = np.unique(
            np.column_stack([np.cos(turns), np.sin(turns)])[:, : len(entries)], axis=0
        )
        vectors = np.tile(self.vector, (len(_SPEEDS) * len(directions), 1))
        vectors[:, entries] = np.kron(_SPEEDS[:, None], directions)
        self.vector = max(vectors, key=lambda own: self.likelihood.evaluate(own).height)

    def _settle(self, search: bool) -> None:
        likelihood = self.likelihood
        censored = self.readings.below[likelihood.blocks.rows].any()
        in_turn = censored or self.model.heavy_tails
        tolerance = 0.02 + len(likelihood.blocks.rows) / 20_000
        self.at: Evaluation = likelihood.evaluate(self.vector)
        for number in range(_ROUNDS if in_turn else 1):
            # A wild reading's neighbours look wild too, until it has been discounted.
            for step in range(2 * (self.model.heavy_tails and number > 0)):
                self.at = likelihood.evaluate(self.vector) if step else self.at
                likelihood.factors = _factors(likelihood, self.at)
            if censored:
                self._stand_in()
            if in_turn:
                self.at = likelihood.evaluate(self.vector)
            if search:
                before = self.at.height
                self.vector = likelihood.climb(self.vector, tolerance)
                self.at = likelihood.evaluate(self.vector)
                if number > 1 and self.at.height < before + 3 * tolerance:
                    break

    def _stand_in(self) -> None:
        likelihood = self.likelihood
        limits = likelihood.standard(self.readings.values)
        below = self.readings.below
        # One block alone must also find the drift, so the doubt about it is counted.
        doubt = np.linalg.inv(self.at.precision)
        self.log_factor = 0.0
        for batch in likelihood.blocks.batches:
            matrices = likelihood.covariances(batch, self.parameters, self.at.correlations)
            for padded, matrix in zip(batch.rows, matrices, strict=True):
                rows = padded[padded >= 0]
                if below[rows].any():
                    x = likelihood.x[rows]
                    covariance = matrix[: len(rows), : len(rows)] + x @ doubt @ x.T
                    found = stand_ins(x @ self.at.drift, covariance, limits[rows], below[rows])
                    likelihood.values[rows] = found.values
                    likelihood.stood_in[rows] = found.variance
                    self.log_factor += found.log_factor

    def everywhere(self) -> "SharedFit":
        """With the same parameters, on blocks that hold every reading."""
        if len(self.likelihood.blocks.rows) == len(self.readings):
            return self
        rows = blocks_of(self.model, self.readings, self.model.covariances[0].timed, np.inf)
        return SharedFit(self.model, self.readings, rows, self.start, search=False)

    @cached_property
    def curvature(self) -> Array:
        """Of minus the log density. No direction is taken to be wider than a prior can be."""
        likelihood = self.likelihood
        steps = 0.05 * np.eye(len(self.vector))
        with one_thread():
            here = likelihood.gradient(self.vector, self.at)
            ends = [likelihood.gradient(v, likelihood.evaluate(v)) for v in self.vector + steps]
        slopes = (here - np.reshape(ends, steps.shape)) / 0.05
        values, vectors = np.linalg.eigh((slopes + slopes.T) / 2)
        return np.asarray(vectors * np.maximum(values, 0.16) @ vectors.T)

    @property
    def log_evidence(self) -> float:
        """By Laplace's method. It compares fits to the same blocks under the same transform."""
        volume = len(self.vector) * np.log(2 * np.pi) - np.linalg.slogdet(self.curvature)[1]
        return float(self.at.height + self.log_factor + volume / 2)

    @cached_property
    def df(self) -> float:
        """How alike the times' scales are. If the fit took them as one, that is judged after it."""
        if np.isfinite(self.parameters.df) or not self.likelihood.by_time:
            return self.parameters.df
        likelihood = self.likelihood
        known = likelihood.stood_in.copy()
        if self.readings.noise is not None:
            known += likelihood.noise(self.parameters) * likelihood.factors
        squares = []
        counts = []
        for part in self.at.solved:
            own = part.batch.gather(known)
            pull = part.weighted @ self.at.combination
            whole = part.products @ self.at.combination @ self.at.combination
            squares.append(np.maximum(whole - (own * pull**2).sum(axis=1), 0))
            counts.append(part.counts - (own * np.einsum("...ii->...i", part.inverse)).sum(axis=1))
        spare = np.geomspace(1, 300, 30)
        logs = [log_density(np.concatenate(squares), np.concatenate(counts), 2 + s) for s in spare]
        return float(2 + spare[np.argmax(logs + SPARE_DF.logpdf(spare) + np.log(spare))])

    @cached_property
    def held_out(self) -> HeldOut:
        """Under heavy tails, a reading that disagrees with a held-out one must not be discounted
        for that. So the factors are found again without each fold of the sites."""
        with one_thread():
            found = predict_sites(self.likelihood, self.at, self.site)
            for fold in range(_FOLDS * self.model.heavy_tails):
                hidden = self.site % _FOLDS == fold
                blind = copy.copy(self.likelihood)
                blind.factors = np.ones(len(hidden))
                blind.stood_in = self.likelihood.stood_in + _HIDDEN * hidden
                for _ in range(_ROUNDS):
                    blind.factors = _factors(blind, blind.evaluate(self.vector))
                blind.stood_in = self.likelihood.stood_in
                own = predict_sites(blind, blind.evaluate(self.vector), self.site)
                for name in ("centre", "square", "noise"):
                    np.copyto(getattr(found, name), getattr(own, name), where=hidden[found.rows])
        return found


def _factors(likelihood: Likelihood, at: Evaluation) -> Array:
    """After the first step each goes half way, on a log scale, as neighbours answer each other."""
    noise = likelihood.noise(at.parameters)
    old = likelihood.factors
    new = old.copy()
    for part in at.solved:
        real = part.batch.real
        rows = part.batch.rows[real]
        variance = 1 / np.einsum("...ii->...i", part.inverse)
        squares = part.products @ at.combination @ at.combination
        weights = trust(squares, part.counts, at.parameters.df)
        errors = np.sqrt(weights)[:, None] * variance * (part.weighted @ at.combination)
        doubt = variance[real] - (noise * old + likelihood.stood_in)[rows]
        new[rows] = tails.effective_factors(errors[real], np.maximum(doubt, 0), noise[rows])
    return np.where(likelihood.readings.below, 1, np.sqrt(old * new) if (old != 1).any() else new)


def discounted(model: KrigingModel, readings: Readings) -> Readings:
    """With the factors that heavy tails put on their noise."""
    return replace(readings, factors=SharedFit(model, readings).everywhere().likelihood.factors)
