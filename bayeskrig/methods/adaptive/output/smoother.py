"""Revising the last few maps with later readings.

The simulated maps are corrected along with the present one: a fixed-lag ensemble Kalman smoother.
The kriged map is simply asked about the earlier times.
"""

from dataclasses import replace

import numpy as np

from bayeskrig.kriging.transform import Summary
from bayeskrig.methods.adaptive.knowledge import Knowledge
from bayeskrig.methods.adaptive.simulated.state import PastMap
from blackbox.contract import Array


def remember(knowledge: Knowledge, lag: int) -> tuple[Knowledge, dict[str, Array]]:
    """Add this time's map to the past ones. Also returns all of them, as they now stand."""
    if not lag:
        return knowledge, {}
    state = knowledge.simulated
    now = knowledge.memory.time
    past = (*state.past, PastMap(now, state.field))
    summary = Summary(quantiles=())
    nodes = [knowledge.nodes(own) for own in range(len(knowledge.context.setup.space.parts))]
    moments = []
    for earlier in past:
        then = knowledge.with_simulated(replace(state, field=earlier.field, past=()), earlier.time)
        moments.append(np.hstack([summary(then.map(earlier.time), own) for own in nodes]))
    means, sds = np.swapaxes(moments, 0, 1)
    times = np.array([earlier.time for earlier in past])
    read = np.concatenate([track.history.time for track in knowledge.memory.tracks.values()])
    oldest = np.unique(read)[-lag:][0]
    kept = replace(state, past=tuple(earlier for earlier in past if earlier.time >= oldest))
    revised = {"past_times": times, "past_mean": means, "past_variance": sds**2}
    return knowledge.with_simulated(kept, now), revised
