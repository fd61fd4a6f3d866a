"""From one time to the next: iterated posterior linearisation, within 4 × members runs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from bayeskrig.kriging.data import Readings
from bayeskrig.methods.adaptive.analysis import Analysis
from bayeskrig.methods.adaptive.fields import Field
from bayeskrig.methods.adaptive.hyperparameters.belief import balanced_normals
from bayeskrig.methods.adaptive.outlook import Outlook
from bayeskrig.methods.adaptive.parameters.linearise import Response, Runs
from bayeskrig.methods.adaptive.parameters.search import search
from blackbox.contract import Array

MOST_TRUST = 1.2
_WIDER = 2.0  # runs spread this much wider than the posterior, which smooths a rough response
_ROUNDS = 8


def look_ahead(
    still: Outlook, runs: Runs, readings: Readings, jumps: Array, rng: np.random.Generator
) -> tuple[Outlook, Outlook]:
    """The outlook that owes nothing to the readings, and the one to start their analysis from.

    They differ only after a search. `still` is the outlook if nothing moved, and `jumps` a
    typical change in each parameter.
    """
    memory, count = still.memory, len(jumps)
    parameters = memory.coefficients[:count]
    if not count:
        carried = runs.carry(parameters)
        return (replace(still, carried=carried, response=Response.none(carried.plain)),) * 2
    root = np.linalg.cholesky((memory.root @ memory.root.T)[:count, :count] + np.diag(jumps**2))
    root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True), 1)  # at most the stated sd
    size = runs.batch if parameters.any() else runs.largest_batch
    first = runs.respond(parameters, root, size, rng)
    read = still.space.observe(readings.sites)
    found = search(runs, first, readings, read, rng)
    if found is None:
        return (replace(still, carried=runs.carry(parameters), response=first),) * 2
    searched = replace(still, carried=runs.carry(found.centre), response=found)
    return replace(still, response=first), _restarted(searched, rng)


def iterate(
    outlook: Outlook,
    runs: Runs,
    analyse: Callable[[Outlook, Analysis | None, bool], Analysis],
    rng: np.random.Generator,
) -> Analysis:
    """Analyse, linearise about the result, and repeat while that matters and runs are left."""
    carried, response, analysis = outlook.carried, outlook.response, None
    count, reserve = len(response.centre), runs.carry_cost if runs.carry_cost > 1 else 0
    thorough = False
    for turn in range(_ROUNDS):
        analysis = analyse(outlook, analysis, thorough or turn == _ROUNDS - 1)
        found = runs.space.towards(response.centre, analysis.coefficients[:count], response.spread)
        trust = float(np.clip(analysis.coefficients[count], 0, MOST_TRUST))
        reserve *= runs.left >= reserve
        stride = np.abs((analysis.coefficients[:count] - response.centre) / response.spread).max(
            initial=0
        )
        again = (stride > 1.5 or analysis.missed > 0.02) and runs.left - runs.batch >= reserve
        if again:
            root = _WIDER * analysis.root[:count, :count] + 1e-3 * np.eye(count)
            widest = np.maximum(response.spread, 1)
            root /= np.maximum(np.linalg.norm(root, axis=1) / widest, 1)[:, None]
            response = runs.respond(found, root, runs.batch, rng)
        # The ensemble is run a second time, last of all, if the parameters have moved far.
        if reserve and not (again and runs.left - runs.batch >= reserve):
            shift = response.gradient @ (found - carried.parameters)
            if shift.std() > 0.1 * (carried.plain - outlook.memory.field.mean).std():
                carried, reserve, again = runs.carry(found), 0, True
        thorough = not again and abs(trust - outlook.trust) < 0.05
        if thorough and analysis.settled:
            break
        outlook = replace(outlook, carried=carried, response=response, trust=trust)
    assert analysis is not None
    return analysis


def _restarted(outlook: Outlook, rng: np.random.Generator) -> Outlook:
    """With the parameters that a search found in place of those that were believed before.

    What the old ones explained of each field passes to its ensemble.
    """
    memory, carried, response = outlook.memory, outlook.carried, outlook.response
    count = len(response.centre)
    z = balanced_normals(rng, memory.field.spread.shape[1], count).T

    def freed(field: Field) -> Field:
        slopes = np.column_stack([0 * field.slopes[:, :count], field.slopes[:, count:]])
        return Field(field.mean, slopes, field.spread + field.slopes[:, :count] @ z)

    past = [freed(Field.unpacked(columns, len(memory.root))).packed() for columns in memory.past]
    memory = replace(
        memory,
        error=freed(memory.error),
        past=np.reshape(past, memory.past.shape),
        coefficients=np.concatenate([response.centre, memory.coefficients[count:]]),
        root=block_diag(response.root, memory.root[count:, count:]),
    )
    return replace(outlook, memory=memory, carried=replace(carried, field=freed(carried.field)))
