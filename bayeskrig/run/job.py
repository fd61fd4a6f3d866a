"""A method, the readings to give it, and what to record at each time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayeskrig.execution.runner import Runner
from bayeskrig.io.tables.observations import Survey
from bayeskrig.io.tables.times import Clock
from bayeskrig.kriging.transform import Summary
from bayeskrig.methods.simulator.periods import Periods
from bayeskrig.methods.simulator.simulation import Simulation
from bayeskrig.methods.state import Method
from bayeskrig.run.parts import MappedPart
from bayeskrig.run.places import Places
from bayeskrig.study.points import Points
from blackbox.contract import Array

Progress = Callable[[int, int], None]  # is told how many parts are done, and their total


@dataclass(frozen=True, kw_only=True)
class Job:
    """`times` get a whole map, at the `places`. A time that only `points` name gets just those.

    With a simulator, there is one of the `parts` for each variable and field. A caller that
    makes joint draws of its own has no need of those that `draws_totals` asks for.
    """

    method: Method
    simulation: Simulation | None
    survey: Survey
    clock: Clock
    times: Array
    places: Places
    parts: Sequence[MappedPart]
    points: Points | None
    summary: Summary
    forecasts: bool
    keep_members: bool
    attributes: dict[str, Any]
    draws_totals: bool = True

    @property
    def runner(self) -> Runner | None:
        return None if self.simulation is None else self.simulation.runner

    @property
    def periods(self) -> Periods | None:
        return None if self.simulation is None else self.simulation.space.periods

    @property
    def target(self) -> str:
        return "measurement" if self.summary.measurement else "field"

    def summary_of(self, variable: int) -> Summary:
        return self.parts[variable].summary if variable else self.summary

    @cached_property
    def schedule(self) -> Array:
        return self.times if self.points is None else np.union1d(self.times, self.points.times)
