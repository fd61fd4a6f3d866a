"""For a plugin's own tests."""

import pickle
from numbers import Real

import cloudpickle
import numpy as np

from blackbox.conformance import Trial, problems, sample_field
from blackbox.contract import Array, Model, Parameters
from blackbox.domains.domain import Domain, require_domain
from blackbox.errors import InputError

__all__ = ["check_model"]


def check_model(
    model: Model,
    domain: Domain,
    parameters: Parameters | None = None,
    *,
    field: Array | None = None,
    start: float = 0.0,
    stop: float = 1.0,
) -> None:
    """Raise AssertionError, listing every fault, unless the model keeps the contract.

    It checks the output's shape and values, that the input is left alone, that runs repeat, that
    each of the parameters has an effect, that a batch equals its members, and that the model can
    be sent to a worker.
    """
    __tracebackhide__ = True
    require_domain(domain, "check_model(model, domain)")
    parameters = dict(parameters or {})
    if not all(isinstance(value, Real) for value in parameters.values()):
        raise InputError("check_model takes one number for each parameter, and no priors")
    steps = {name: abs(value) / 2 or 0.1 for name, value in parameters.items()}
    field = sample_field(domain) if field is None else np.asarray(field, float)
    found = sending_problems(model) + problems(
        model, Trial(domain, parameters, field, start, stop, steps)
    )
    if found:
        raise AssertionError(
            "The model breaks the contract:\n" + "\n".join(f"- {p}" for p in found)
        )


def sending_problems(model: Model) -> list[str]:
    try:
        pickle.loads(cloudpickle.dumps(model))
    except Exception as error:
        return [
            f"it cannot be sent to a worker ({error}). Open files, locks and compiled objects "
            "should be made on first use, and left out by __getstate__."
        ]
    return []
