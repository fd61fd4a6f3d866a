"""From one time to the next: iterated posterior linearisation, within 4 × members runs."""

from dataclasses import replace

import numpy as np

from bayeskrig.filter.adaptive.analysis import COMPONENTS, Analysis
from bayeskrig.filter.adaptive.belief import Belief
from bayeskrig.filter.adaptive.external import External
from bayeskrig.filter.adaptive.fields import Field
from bayeskrig.filter.adaptive.linearise import Carried, Response, Runs
from bayeskrig.filter.adaptive.memory import Memory
from bayeskrig.filter.adaptive.outlook import Outlook
from bayeskrig.filter.adaptive.search import FEWEST_READINGS, Judge, search
from bayeskrig.filter.adaptive.settings import Frame, Settings, O
from bayeskrig.filter.setup import Simulation
from bayeskrig.kriging.data import Readings

MOST_TRUST = 1.2
_WIDER = O.get("wid", 2.0)  # runs spread this much wider than the posterior, which smooths a rough response
_ROUNDS = 6


def linearised_analysis(
    simulation: Simulation,
    external: External,
    memory: Memory,
    runs: Runs,
    readings: Readings,
    belief: Belief,
    frame: Frame,
    rng: np.random.Generator,
) -> tuple[Outlook, Analysis]:
    """The outlook before the readings, and their analysis at the best linearisation."""
    count, members = len(simulation.parameters), memory.field.spread.shape[1]
    parameters, trust = memory.coefficients[:count], memory.coefficients[count]
    size = runs.batch
    if not count:
        carried = runs.carry(parameters)
        response = first = Response.none(carried.plain)
    else:
        jumps = Settings(belief.sample(rng, 4 * COMPONENTS), frame).jumps[:, :count]
        prior = (memory.root @ memory.root.T)[:count, :count] + np.diag(np.quantile(jumps, 0.7, 0) ** 2)
        root = np.linalg.cholesky(prior)
        spread = np.linalg.norm(root, axis=1, keepdims=True)
        many = max(size, min(members, runs.left - runs.carry_cost)) if spread.max() > 1 and memory.clock[1] < 2 else size
        response = first = runs.respond(parameters, root / np.maximum(spread, 1), many, rng)
        read = simulation.domain.interpolation(readings.sites.points)
        errors = readings.values - read @ response.value
        matters = np.sum((read @ response.missed) ** 2) > O.get("mat", 0.05) * len(errors) * errors.var()
        if O.get("v"): print("  first", response.spread.round(2), response.curvature.round(2), matters)
        if response.curved and matters and len(readings) >= FEWEST_READINGS:
            points = simulation.domain.embed(readings.sites.points)
            family = frame.families[(len(frame.families) - 1) // 2]
            judge = Judge(readings, points, read, family, frame.extent)
            response = search(runs, response, (parameters, root), judge, size, rng)
        carried = runs.carry(response.centre)
    outlook = Outlook(simulation, external, memory, carried, response, trust)
    before = outlook
    if response is not first:  # that ensemble ran with parameters that the readings chose
        still = Field(first.value, np.zeros(memory.field.slopes.shape), memory.field.spread)
        unmoved = Carried(parameters, still, first.value, np.arange(members))
        before = replace(outlook, carried=unmoved, response=first)

    analysis, moved = None, response is not first
    for _ in range(_ROUNDS):
        analysis = Analysis(outlook, readings, belief, frame, rng, analysis)
        found, trust = analysis.coefficients[:count], analysis.coefficients[count]
        trust = float(np.clip(trust, 0, MOST_TRUST))
        stride = np.abs((found - response.centre) / response.spread).max(initial=0)
        if O.get("v"): print(f"  it u={analysis.coefficients[:count+1].round(2)} sd={np.linalg.norm(analysis.root,axis=1)[:count+1].round(3)} {stride=:.1f} {analysis.missed=:.3f} ev={analysis.log_evidence:.1f} {runs.left} {analysis.surprised}")
        reserve = 0 if moved or runs.carry_cost == 1 else runs.carry_cost
        again = (stride > 1.5 or analysis.missed > O.get("miss", 0.02)) and runs.left - size >= reserve
        if again:
            root = _WIDER * analysis.root[:count, :count] + 1e-3 * np.eye(count)
            root /= np.maximum(np.linalg.norm(root, axis=1, keepdims=True) / np.maximum(response.spread[:, None], 1), 1)
            response = runs.respond(found, root, size, rng)
        if runs.left >= reserve > 0 and not (again and runs.left - size >= reserve):
            shift = response.gradient @ (found - carried.parameters)
            if shift.std() > O.get("rc", 0.1) * (carried.plain - memory.field.mean).std():
                carried, moved, again = runs.carry(found), True, True
        if not again and abs(trust - outlook.trust) < 0.05:
            break
        outlook = replace(outlook, carried=carried, response=response, trust=trust)
    assert analysis is not None
    return before, analysis
