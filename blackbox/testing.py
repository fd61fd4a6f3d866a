"""For a plugin's own tests."""

from __future__ import annotations  # so that `help` shows the types as they are written

import pickle
import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any

import cloudpickle
import numpy as np

from blackbox.conformance import Trial, hidden_state, problems, sample_field
from blackbox.contract import Array, Model, Parameters
from blackbox.domains.domain import Domain, require_domain
from blackbox.errors import InputError
from blackbox.models.packing import Packed, slots_of
from blackbox.variables import Variable, variables_of

__all__ = ["check_model"]


def check_model(
    model: Model,
    domain: Domain,
    parameters: Parameters | None = None,
    *,
    field: Array | Mapping[str, Array] | None = None,
    start: float = 0.0,
    stop: float = 1.0,
    variables: Mapping[str, Variable] | None = None,
) -> None:
    """Check that a model keeps the contract, as `bayeskrig check` does. It is meant for tests.

    It checks the output's shape and values, that the input is left alone, that runs repeat, that
    each of the parameters has an effect, that a batch equals its members, and that the model can
    be sent to a worker. It warns if one long step and two short ones differ by much.

    Args:
        model: A function `step(field, start, stop, parameters)`, or another such callable.
        domain: What it runs on.
        parameters: A usual value for each of its parameters.
        field: A usual state to start from. With variables, it may be a dict of some of them.
        start: The model time at which the trial step starts.
        stop: The model time at which it ends.
        variables: The parts of its state, if it has several and does not declare them itself.

    Raises:
        AssertionError: If the model breaks the contract. The message lists every fault.

    Examples:
        >>> import numpy as np
        >>> from blackbox import Grid
        >>> from blackbox.testing import check_model
        >>> def decay(field, start, stop, parameters):
        ...     return field * np.exp(-parameters["rate"] * (stop - start))
        >>> check_model(decay, Grid((0, 1, 9)), {"rate": 0.5})
    """
    __tracebackhide__ = True
    require_domain(domain, "check_model(model, domain)")
    known = {n: own for n, own in (parameters or {}).items() if isinstance(own, np.ndarray)}
    numbers = {name: own for name, own in (parameters or {}).items() if name not in known}
    if not all(isinstance(value, Real) for value in numbers.values()):
        raise InputError("check_model takes a number or an array for each parameter, and no priors")
    steps = {name: abs(value) / 2 or 0.1 for name, value in numbers.items()}
    declared = variables_of(model, variables)
    packed = Packed.of(model, slots_of(declared, (), domain), bool(declared), known)
    first: Any = sample_field(domain) if field is None else field
    if isinstance(packed, Packed):
        given = dict(first) if isinstance(first, Mapping) else {}
        if not given and (field is not None or packed.slots[0].domain is not None):
            given[packed.slots[0].name] = first
        for name, variable in declared.items():
            given.setdefault(name, variable.initial_values(name, domain, start))
        first = np.concatenate([slot.gathered(given[slot.name]) for slot in packed.slots])
    trial = Trial(numbers, np.asarray(first, float), start, stop, steps)
    found = sending_problems(model) + problems(packed, trial)
    if found:
        raise AssertionError(
            "The model breaks the contract:\n" + "\n".join(f"- {p}" for p in found)
        )
    if warning := hidden_state(packed, trial):
        warnings.warn(warning, stacklevel=2)


def sending_problems(model: Model) -> list[str]:
    try:
        pickle.loads(cloudpickle.dumps(model))
    except Exception as error:
        return [
            f"it cannot be sent to a worker ({error}). Open files, locks and compiled objects "
            "should be made on first use, and left out by __getstate__."
        ]
    return []
