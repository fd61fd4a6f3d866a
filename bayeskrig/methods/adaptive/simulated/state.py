"""What the simulated map carries from one time to the next."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayeskrig.methods.adaptive.constants import PRIOR_ODDS, PRIOR_WIDTH
from bayeskrig.methods.adaptive.fitting import Estimate
from bayeskrig.methods.adaptive.simulated.field import Field
from bayeskrig.methods.adaptive.simulated.innovations import Innovations
from blackbox.contract import Array


@dataclass(frozen=True)
class PastMap:
    """An earlier map, which the smoother revises."""

    time: float
    field: Field


@dataclass(frozen=True, kw_only=True)
class Simulated:
    """Fields are on the nodes, on the transformed scale.

    Attributes:
        field: The map, apart from the drift on covariates.
        rate: The rate at which the simulator's error builds up.
        coefficients: The standardised parameters, and then the coefficients of the covariates.
        root: A Cholesky factor of their covariance.
        shadows: (2, n, folds, 1 + replicas), for the field and the rate. First comes the departure
            from their means of a filter that never sees the fold, and then draws of its error.
        pull: (n, 1 + folds): how far the blend with kriging moves the map, and each shadow.
        relief: The share of the ensemble's variance that the blend takes away, at each node.
        weight: The share of kriging in that blend, at each node.
        opaque: (1 + K + shadows, values): what the mean, each member and each shadow is handed
            back as it was.
        settings: Those of the simulator's error and of the noise.
        window: The latest forecasts at the sensors, to which the settings are fitted.
        unfitted: How many of its readings have come since they were last fitted.
        share: How much of the ensemble's variance comes from the simulator's error.
        level: The variance of that error, on which the ensemble's rests. 0 before there is any.
    """

    field: Field
    rate: Field
    coefficients: Array
    root: Array
    shadows: Array
    pull: Array
    relief: Array
    weight: Array
    opaque: Array
    settings: Estimate = dataclasses.field(default_factory=lambda: Estimate({}, {}))
    window: tuple[Innovations, ...] = ()
    unfitted: int = 0
    share: float = 0.0
    level: float = 0.0
    past: tuple[PastMap, ...] = ()

    @classmethod
    def known(
        cls, mean: Array, opaque: Array, widths: Array, members: int, folds: int, replicas: int
    ) -> "Simulated":
        """`widths` are the sds of the coefficients."""
        coefficients = len(widths)
        return cls(
            field=Field.known(mean, coefficients, members),
            rate=Field.known(np.zeros(len(mean)), coefficients, members),
            coefficients=np.zeros(coefficients),
            root=np.diag(widths),
            shadows=np.zeros((2, len(mean), folds, 1 + replicas)),
            pull=np.zeros((len(mean), 1 + folds)),
            relief=np.zeros(len(mean)),
            weight=np.zeros(len(mean)),
            opaque=np.tile(opaque, (1 + members + folds * (1 + replicas), 1)),
        )

    def with_rates(self, linear: Callable[[Array], Array]) -> "Simulated":
        """After a linear map of every rate of error that it holds."""
        shadows = self.shadows.copy()
        shadows[1] = linear(shadows[1].reshape(len(self.pull), -1)).reshape(shadows[1].shape)
        return replace(self, rate=self.rate.mapped(linear), shadows=shadows)

    def under_stated_priors(self, widened: Array) -> "Simulated":
        """The filter runs under wide priors on the `widened` coefficients. Each that the readings
        bear out is narrowed here, by a reading of 0 that holds the difference in information."""
        noise = 1 / (1 - PRIOR_WIDTH**-2)
        means = self.coefficients[widened]
        variances = (self.root[widened] ** 2).sum(axis=1) + noise
        log_odds = np.log((PRIOR_WIDTH**2 + noise) / variances) / 2 - means**2 / variances / 2
        rows = np.flatnonzero(log_odds + np.log(PRIOR_ODDS) > 0)
        if not len(rows):
            return self
        read = self.root[widened[rows]]
        covariance = np.linalg.inv(np.eye(len(self.root)) + read.T @ read / noise)
        shift = -covariance @ read.T @ means[rows] / noise
        factor = np.linalg.cholesky(covariance)

        def narrowed(own: Field) -> Field:
            return Field(own.mean + own.slopes @ shift, own.slopes @ factor, own.spread)

        return replace(
            self,
            field=narrowed(self.field),
            rate=narrowed(self.rate),
            coefficients=self.coefficients + self.root @ shift,
            root=self.root @ factor,
            past=tuple(PastMap(earlier.time, narrowed(earlier.field)) for earlier in self.past),
        )
