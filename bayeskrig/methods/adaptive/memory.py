"""What the adaptive filter carries from one time to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from bayeskrig.methods.adaptive.fields import Field
from bayeskrig.methods.adaptive.hyperparameters.belief import Belief
from blackbox.contract import Array


@dataclass(frozen=True)
class Memory:
    """Fields are on the nodes, on the transformed scale. Each is saved by its name (stored.py).

    field:        the map, apart from the drift on covariates
    error:        the model error for each typical interval
    coefficients: the standardised parameters, the trust, and the drift's coefficients
    root:         a Cholesky factor of their covariance
    former:       the belief (mean, sd) before a change of regime that may yet prove passing
    history:      a fading mean of the squared model error
    tally:        fading sums of the readings: weight, mean, variance
    clock:        the typical interval, and how many intervals there have been
    merit:        the log odds that the forecast does more good than harm
    units:        the centre and the unit of each covariate
    past:         earlier maps, for the smoother, with their `past_times` and `past_variance`
    """

    field: Field
    error: Field
    coefficients: Array
    root: Array
    belief: Belief
    former: Array
    history: Array
    tally: Array
    clock: Array
    merit: Array
    units: Array
    past: Array
    past_times: Array
    past_variance: Array

    def saved(self) -> dict[str, Array]:
        arrays = {f.name: getattr(self, f.name) for f in fields(self)}
        arrays.update(field=self.field.packed(), error=self.error.packed())
        return arrays | {"belief": np.array([self.belief.mean, self.belief.sd])}

    @classmethod
    def loaded(cls, arrays: Mapping[str, Array]) -> "Memory":
        count = len(arrays["coefficients"])
        field, error = (Field.unpacked(arrays[name], count) for name in ("field", "error"))
        rest = {f.name: arrays[f.name] for f in fields(cls)[2:] if f.name != "belief"}
        return cls(field, error, belief=Belief(*arrays["belief"]), **rest)


def tallied(tally: Array, values: Array) -> Array:
    """The mean and variance of the readings, over space and over the last twenty or so times."""
    weight, mean, variance = tally
    total = 0.95 * weight + len(values)
    share, offset = len(values) / total, values.mean() - mean
    variance = (1 - share) * (variance + share * offset**2) + share * values.var()
    return np.array([total, mean + share * offset, variance])


def scale_of(tally: Array) -> float:
    """The variance that the others are measured by. Readings that are all equal have none."""
    _, mean, variance = tally
    return float(variance if variance > 1e-20 * mean**2 else mean**2 or 1e-100)
