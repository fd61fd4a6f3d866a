"""A forecast for each site from its own past, and then kriging. This is not a filter."""

from dataclasses import dataclass, replace

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.kriging.sitewise import Sitewise
from bayeskrig.methods.description import (
    IN_SPACE_ONLY,
    KRIGING,
    NO_SIMULATOR,
    ONE_BATCH,
    Description,
    Feature,
    points_only,
    refuse,
)
from bayeskrig.methods.kriging import KrigingAlone
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import ALWAYS_READY, Method, Observations, State


@dataclass(frozen=True)
class SiteBySite(Method):
    """A time with readings is kriged from them. Another is forecast for each site, then kriged."""

    readings: Readings
    series: Sitewise
    kriging: KrigingAlone

    def start(self) -> State:
        return ALWAYS_READY

    def step(self, state: State, observations: Observations) -> State:
        if len(observations.readings):
            kriged = self.kriging.step(replace(state, memory={}), observations)
            return replace(kriged, memory=state.memory)

        def field(sites: Sites) -> Predictive:
            return self.series.forecast(self.readings, sites.at_time(observations.time), 0.0)

        return State(time=observations.time, steps=state.steps, memory=state.memory, map=field)


def _build(setup: Setup) -> Method:
    assert setup.all_readings is not None
    readings = setup.transform.readings(setup.all_readings)
    in_space = replace(setup.kriging, drift=replace(setup.kriging.drift, cycles=()))
    kriging = KrigingAlone(replace(setup, kriging=in_space), forecasts=False)
    return SiteBySite(readings, Sitewise(setup.kriging, readings), kriging)


_PLAIN = "the method 'sitewise' takes no non-detects, covariates or inferred transform"
SITEWISE = Description(
    name="sitewise",
    commands=("map",),
    build=_build,
    takes=KRIGING | {"cycles"},
    refuses=(
        IN_SPACE_ONLY,
        *points_only("sitewise", "'spacetime'"),
        refuse(Feature.NONDETECTS, reason=_PLAIN),
        refuse(Feature.BOXCOX, reason=_PLAIN),
        refuse("covariates", reason=_PLAIN),
        refuse("varying", reason=_PLAIN),
    ),
    ignores=(NO_SIMULATOR, ONE_BATCH),
)
