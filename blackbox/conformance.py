"""Telling a plugin author what is wrong with a model."""

import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Model, Parameters, bounds_of, check_bounds, fixed_nodes
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, ModelDoubt
from blackbox.models.packing import BadOutput, Packed, fault
from blackbox.models.whole_run import Trajectory

_HERE = Path(__file__).parent
_SPLIT_SHARE = 0.25  # of a step's change. An implicit scheme of one step differs by up to a fifth


def sample_field(domain: Domain, level: float = 1.0, size: float = 1.0) -> Array:
    """An off-centre bump, on which any velocity or diffusivity has an effect."""
    low, spans = domain.points.min(axis=0), np.ptp(domain.points, axis=0)
    squares = (((domain.points - low) / np.where(spans > 0, spans, 1) - 0.45) ** 2).sum(axis=1)
    return np.asarray(level + size * np.exp(-20 * squares)).reshape(domain.shape)


@dataclass(frozen=True)
class Trial:
    """One run. `steps` gives a change for each parameter that should matter, then or in one of
    the `later` intervals."""

    parameters: Parameters
    field: Array
    start: float
    stop: float
    steps: Parameters
    later: tuple[tuple[float, float], ...] = ()

    def run(self, model: Model, given: Array | None = None) -> Array:
        given = self.field.copy() if given is None else given
        output = model(given, self.start, self.stop, dict(self.parameters))
        if reason := fault(output, self.field.shape):
            raise BadOutput(reason)
        return np.array(output, float)


def problems(model: Model, trial: Trial) -> list[str]:
    """One sentence for each fault."""
    given, outputs = trial.field.copy(), []
    if reason := _attempt("", lambda: outputs.append(trial.run(model, given))):
        return [reason]
    first = outputs[0]
    found = [verdict(model, trial)[0]]
    if not np.array_equal(given, trial.field):
        found.append("it modified its input. Work on a copy.")
    found.append(_attempt("on a second run ", partial(_unrepeatable, model, trial, first)))
    if not found[-1]:  # otherwise any two runs would differ anyway
        for name in trial.steps:
            found.append(
                _attempt(f"with another {name} ", partial(_ignored, model, trial, first, name))
            )
        if getattr(model, "fixed", None) is not None and not found[0]:
            found.append(_attempt("from another field ", partial(_unfixed, model, trial, first)))
        if hasattr(model, "batch"):
            found.append(_attempt("as a batch ", partial(_unbatched, model, trial, first)))
    return [reason for reason in found if reason]


def hidden_state(model: Model, trial: Trial) -> str | None:
    """A warning if one long step and two short ones differ by much. Both are of two intervals,
    since a model may not be able to stop halfway through one."""
    if isinstance(model, Trajectory):
        return None
    end = 2 * trial.stop - trial.start
    try:
        whole = replace(trial, stop=end).run(model)
        halves = replace(trial, start=trial.stop, stop=end).run(model, trial.run(model))
    except Exception:  # its forcing may not reach so far
        return None
    split = model.split if isinstance(model, Packed) else lambda values: [values]
    for before, one, two in zip(split(trial.field), split(whole), split(halves), strict=True):
        gap = np.linalg.norm(one - two)
        change = max(np.linalg.norm(one - before), np.linalg.norm(two - before))
        if gap > _SPLIT_SHARE * change + 1e-9 * np.linalg.norm(one):
            return (
                f"one long step and two short ones differ by {gap / change:.0%} of the change "
                "that they make. The model may have state that it is not handed, such as a "
                "velocity: declare that among its `variables`. Or its time step is too long."
            )
    return None


def verification(model: Any, trial: Trial) -> str | None:
    """What the model's own declarations and its `verify` have against it."""

    def verify() -> None:
        fixed_nodes(model, trial.field.shape)
        check_bounds(model, trial.parameters)
        if callable(getattr(model, "verify", None)):
            model.verify(trial.field.copy(), trial.start, trial.stop, dict(trial.parameters))

    return _attempt("", verify)


def verdict(model: Any, trial: Trial) -> tuple[str | None, list[str]]:
    """That, and each `ModelDoubt` that `verify` has, since a worker's warnings would be lost."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelDoubt)
        refusal = verification(model, trial)
    doubts = [str(own.message) for own in caught if issubclass(own.category, ModelDoubt)]
    return refusal, list(dict.fromkeys(doubts))


def _attempt(context: str, test: Callable[[], str | None]) -> str | None:
    try:
        return test()
    except (BadOutput, InputError) as error:
        return f"{context}{error}"
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = next((f for f in frames if Path(f.filename).parent != _HERE), frames[-1])
        where = f"{Path(own.filename).name}, line {own.lineno}"
        return f"{context}it raised {type(error).__name__}: {error} ({where})"


def _unrepeatable(model: Model, trial: Trial, first: Array) -> str | None:
    if np.array_equal(trial.run(model), first):
        return None
    return "it is not deterministic: two runs differ. Seed it, and keep no state between runs."


def _ignored(model: Model, trial: Trial, first: Array, name: str) -> str | None:
    (lower, upper), value, step = bounds_of(model, name), trial.parameters[name], trial.steps[name]
    other = min(value + step, (value + upper) / 2)
    other = other if other > value else max(value - step, (value + lower) / 2)
    changed = replace(trial, parameters={**trial.parameters, name: other})
    if not np.array_equal(changed.run(model), first):
        return None
    for start, stop in trial.later:
        one, two = (replace(own, start=start, stop=stop).run(model) for own in (trial, changed))
        if not np.array_equal(one, two):
            return None
    when = f"from time {trial.start:g} to {trial.stop:g}" + (", and later" if trial.later else "")
    return f"it ignores the parameter {name}: {value:g} and {other:g} give the same field {when}"


def _unfixed(model: Model, trial: Trial, first: Array) -> str | None:
    """A fixed node is set whatever the field, or else is left as it was given."""
    other = trial.field + np.ptp(trial.field) / 2
    second, slack = trial.run(model, other.copy()), 1e-6 * np.ptp(trial.field)
    held = np.minimum(abs(second - first), abs(second - other) + abs(first - trial.field)) <= slack
    if loose := np.sum(fixed_nodes(model, first.shape) & ~held.ravel()):
        return f"{loose} of the nodes that it calls `fixed` change with the field"
    return None


def _unbatched(model: Any, trial: Trial, first: Array) -> str | None:
    fields = np.array([trial.field, first if isinstance(model, Packed) else np.flip(trial.field)])
    both = model.batch(fields.copy(), trial.start, trial.stop, [dict(trial.parameters)] * 2)
    if reason := fault(both, fields.shape):
        raise BadOutput(reason)
    singles = [first, trial.run(model, fields[1])]
    if np.allclose(both, singles, rtol=1e-9, atol=1e-12 * np.abs(first).max()):
        return None
    return "its batch differs from running the members one by one"
