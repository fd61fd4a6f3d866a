"""Revising the last few maps with later readings: a fixed-lag ensemble Kalman smoother."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from bayeskrig.methods.adaptive.analysis import Analysis
from bayeskrig.methods.adaptive.fields import Field, Parts
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.parameters.linearise import surviving
from bayeskrig.methods.state import Map
from bayeskrig.methods.state_space import StateSpace
from blackbox.contract import Array


def revise(
    memory: Memory, analysis: Analysis, posterior: Callable[[Callable[[slice], Parts]], Field]
) -> Memory:
    """Each past map is corrected through its covariance with this time's forecast.

    Its variance is known better than the ensemble shows it, so it shrinks as the ensemble's does.
    """
    outlook, past, variance = analysis.outlook, memory.past.copy(), memory.past_variance.copy()

    def prior(field: Field, rows: slice) -> Parts:
        return outlook.nodes[rows].earlier(field[rows], analysis.settings)

    for i, columns in enumerate(memory.past):
        old = Field.unpacked(columns, len(memory.root))
        old = replace(old, spread=surviving(old.spread, outlook.carried.survivors))
        new = posterior(partial(prior, old))
        past[i] = new.packed()
        variance[i] *= np.minimum(new.variance / np.maximum(old.variance, 1e-300), 1)
    return replace(memory, past=past, past_variance=variance)


def remember(
    memory: Memory, time: float, field: Map, space: StateSpace, lag: int
) -> tuple[Memory, dict[str, Array]]:
    """Add this time's map to the past ones. Also returns all of them, as they now stand."""
    if not lag:
        return memory, {}
    chunks = [field(space.nodes[i : i + 4096]) for i in range(0, len(space.nodes), 4096)]
    newest = replace(memory.field, mean=np.concatenate([chunk.mean for chunk in chunks]))
    past = np.concatenate([memory.past, newest.packed()[None]])
    variance = np.vstack([memory.past_variance, np.concatenate([c.variance for c in chunks])])
    times = np.append(memory.past_times, time)
    kept = replace(memory, past=past[-lag:], past_times=times[-lag:], past_variance=variance[-lag:])
    return kept, {"past_times": times, "past_mean": past[..., 0], "past_variance": variance}
