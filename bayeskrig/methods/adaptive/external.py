"""Drift on columns of the table: a precomputed model's output, and other covariates."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.transform import Transform
from blackbox.contract import Array


@dataclass(frozen=True)
class External:
    """If `precomputed`, the first of the `columns` is the model's output, and the trust its slope.

    Coefficients come in this order: the trust, one that may drift for each other column, and
    those of the lasting bias.
    """

    columns: int
    precomputed: bool
    transform: Transform

    @property
    def moving(self) -> int:
        return self.columns - self.precomputed

    def prior(self) -> tuple[Array, Array]:
        """Means and sds."""
        sd = [1.0 if self.precomputed else 1e-3, *[3.0] * (self.moving + self.precomputed)]
        return np.eye(1, len(sd))[0], np.array(sd)

    def _values(self, sites: Sites) -> Array:
        values = sites.covariates.copy()
        if self.precomputed:
            values[:, 0] = self.transform.simulated(values[:, 0])
        return values

    def units(self, readings: Readings, scale: float) -> Array:
        """Rows: the centre and the unit of each column, and last of the readings themselves."""
        values = np.column_stack([self._values(readings.sites), readings.values])
        centre, sd = values.mean(axis=0), values.std(axis=0)
        sd = np.where(sd > 1e-9 * np.abs(centre), sd, np.abs(centre))
        sd[-1] = np.sqrt(scale)
        return np.array([centre, np.where(sd > 0, sd, 1)])

    def design(self, sites: Sites, units: Array) -> tuple[Array, Array]:
        """A known part (m,), and the effect (m, coefficients) of each coefficient."""
        zeros = np.zeros(len(sites))
        if not self.columns or not units.size:
            return zeros, np.zeros((len(sites), len(self.prior()[0])))
        offsets, size = self._values(sites) - units[0, :-1], units[1, -1]
        standard = offsets / units[1, :-1] * size
        if not self.precomputed:
            return zeros, np.column_stack([zeros, standard])
        return zeros + units[0, -1], np.column_stack([offsets[:, 0], standard[:, 1:], zeros + size])
