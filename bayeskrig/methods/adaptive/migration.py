"""Resuming from a checkpoint of format 1, whose filter had no kriged map and a smaller ensemble."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from bayeskrig.methods.adaptive.knowledge import Context, Knowledge
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.modelling import model
from bayeskrig.methods.adaptive.round import Modelled, Round, remembered
from bayeskrig.methods.adaptive.simulated.field import Field, balanced_normals
from bayeskrig.methods.adaptive.simulated.forecast import Split
from bayeskrig.methods.adaptive.simulated.state import PastMap, Simulated
from bayeskrig.methods.adaptive.skill import Blend
from bayeskrig.methods.setup import Use
from bayeskrig.methods.state import Observations, State
from blackbox.contract import Array


def is_first_format(memory: Mapping[str, Array]) -> bool:
    return "belief" in memory


def migrated(context: Context, state: State, earlier: Iterable[Observations]) -> Memory:
    """The simulated map goes on from where it was. Kriging starts from the earlier readings."""
    knowledge = Knowledge.of(context, Memory(time=np.nan))
    for observations in earlier:
        readings = context.setup.transform.readings(observations.readings)
        new = Round.of(knowledge, observations.time, readings)
        kriged = new.krige()
        if context.simulates:
            new = new.scored(
                kriged, Modelled(held_out=None, offset=kriged.offset, log_evidence=np.nan)
            )
        else:
            new = new.scored(kriged, model([new], [kriged], {}, 0)[0])
        knowledge = remembered([new], [new.learned()])
    if not context.simulates:
        return knowledge.memory
    centres, sds = state.memory["units"]
    return replace(
        knowledge.memory,
        time=state.time,
        simulated=_simulated(context, state),
        covariates=np.array([centres[:-1], sds[-1] / sds[:-1]]),
        tracks={0: replace(knowledge.memory.tracks[0], blend=Blend())},
    )


def _simulated(context: Context, state: State) -> Simulated:
    """The coefficients were the parameters, then a trust that is now gone, then the covariates'."""
    old = state.memory
    simulator = context.filter
    members = simulator.budget.ensemble
    count = len(old["coefficients"])
    kept = np.delete(np.arange(count), len(simulator.simulation.parameters))
    rng = context.setup.stream(state.steps, Use.MAPS)
    split = Split.of(old["root"][kept], members, rng)
    former_members = old["field"].shape[1] - 1 - count
    mixing = balanced_normals(rng, members, former_members).T / np.sqrt(former_members - 1)

    def converted(columns: Array) -> Field:
        own = Field.unpacked(columns, count)
        return split(replace(own, spread=own.spread @ mixing))

    field = converted(old["field"])
    return replace(
        simulator.known(field.mean),
        field=field,
        rate=converted(old["error"] / (old["clock"][0] or 1)),
        coefficients=old["coefficients"][kept],
        root=split.root,
        past=tuple(
            PastMap(time, converted(columns))
            for time, columns in zip(old["past_times"].tolist(), old["past"], strict=True)
        ),
    )
