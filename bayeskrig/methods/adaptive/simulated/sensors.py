"""One time's readings, as the simulated map sees them."""

from dataclasses import dataclass

import numpy as np

from bayeskrig.methods.adaptive.history import History
from bayeskrig.methods.adaptive.simulated.forecast import Forecast
from bayeskrig.methods.adaptive.simulated.innovations import Innovations
from bayeskrig.methods.simulator.state_space import ObservationOperator
from blackbox.contract import Array


@dataclass(frozen=True)
class Sensors:
    """One time's readings, and where they lie among the nodes.

    Attributes:
        design: (m, U): the direct effect on each reading of each coefficient.
        noise: (m, m): the covariance of the noise that is known.
        unknown_noise: (m, m): the correlation of that which is not.
        points: Their places, and `nodes` those of the nodes, in the coordinates of distance.
        between: (m, m), and `distances` (n, m): how far they are from each other and the nodes.
        taper_between: (m, m), and `taper` (n, m): the taper on the ensemble's covariance.
        variables: That of each reading.
        freedom: How much of the simulator's new error each reading takes in.
    """

    readings: History
    observe: ObservationOperator
    design: Array
    noise: Array
    unknown_noise: Array
    points: Array
    nodes: Array
    between: Array
    distances: Array
    taper_between: Array
    taper: Array
    variables: Array
    freedom: Array

    def innovations(self, forecast: Forecast) -> Innovations:
        last = forecast.last
        field = forecast.field.mapped(self.observe)
        rate = last.rate.mapped(self.observe)
        bias = self.readings.bias
        mixed = field.spread @ rate.spread.T
        sample = np.array(
            [field.spread @ field.spread.T, mixed + mixed.T, rate.spread @ rate.spread.T]
        )
        missed = self.observe(forecast.linearisation.missed)
        return Innovations(
            residual=self.readings.value - field.mean - self.design @ last.coefficients,
            rate=rate.mean,
            tapered=sample * self.taper_between / (field.members - 1),
            slopes=np.array([field.slopes + self.design @ last.root, rate.slopes]),
            jumps=self.observe(forecast.gradient) + self.design,
            settled=self.noise + missed @ missed.T + np.diag(unsampled(missed)),
            distances=self.between,
            patterns=self.observe(forecast.patterns),
            freedom=self.freedom,
            unknown_noise=self.unknown_noise,
            bias=np.column_stack(
                [bias[:, 0] - bias[:, 2:] @ last.coefficients, bias[:, 1], bias[:, 2:] @ last.root]
            ),
            most_bias=np.zeros(len(bias)),
            elapsed=np.array(forecast.elapsed),
            share=np.array(last.share),
            level=np.array(last.level),
        )


def unsampled(missed: Array) -> Array:
    """A few runs show only some of the shapes that a line misses. The others count as noise, or
    precise readings would be fitted by cancelling the known shapes against each other."""
    return np.asarray(2 * (missed**2).mean(axis=1))  # about half of the runs fit the line
