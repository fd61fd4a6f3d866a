"""A spline through each time's readings."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayeskrig.errors import TooFewError, warn
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.splines import CRITERIA, FlatSpline, Spline, check_splinable
from bayeskrig.kriging.transform import Transform
from bayeskrig.kriging.unknowns import number, require
from bayeskrig.methods.description import (
    COVARIATES,
    KRIGING,
    NO_SIMULATOR,
    ONE_BATCH,
    Description,
    Feature,
    points_only,
    refuse,
)
from bayeskrig.methods.joint import matched_draws
from bayeskrig.methods.setup import Setup
from bayeskrig.methods.state import Method, Observations, State
from bayeskrig.options.checks import choice
from blackbox.contract import Array
from blackbox.domains.domain import Domain
from blackbox.domains.mesh import Triangulation

SplineFitter = Callable[[Readings], Spline]


def spline_fitter(domain: Domain, smoothing: float | str | None = None) -> SplineFitter:
    """What fits the spline that suits a domain: along it if it is a mesh, and else a flat one."""
    chosen = "likelihood" if smoothing is None else smoothing
    if isinstance(chosen, str):
        choice("smoothing", chosen, CRITERIA)
    else:
        require("the smoothing", chosen, zero=True)
        chosen = number(chosen)
    if not isinstance(domain, Triangulation):
        return lambda readings: FlatSpline(readings, chosen)
    from bayeskrig.sparse.surface_spline import Bending, SurfaceSpline  # slow to import

    bending = Bending(domain)
    return lambda readings: SurfaceSpline(bending, readings, chosen)


@dataclass(frozen=True)
class SplineEachTime(Method):
    """If there are `several` times, one with too few readings is left empty."""

    fit: SplineFitter
    transform: Transform
    several: bool

    def check(self, readings: Readings) -> None:
        check_splinable(readings)

    def start(self) -> State:
        return State()

    def step(self, state: State, observations: Observations) -> State:
        try:
            spline = self.fit(self.transform.readings(observations.readings))
        except TooFewError as error:
            if not self.several:
                raise
            warn(str(error))
            return State(observations.time, state.steps + 1)

        def errors(sites: Sites, rng: np.random.Generator, count: int) -> Array:
            return spline.errors(sites.points, rng, count)

        fitted = {"smoothing": spline.smoothing, "noise": np.sqrt(spline.noise)}
        return State(
            time=observations.time,
            steps=state.steps + 1,
            map=spline.predict,
            diagnostics={f"draws/{name}": np.full(1, value) for name, value in fitted.items()},
            joint=matched_draws(spline.predict, errors),
        )


def _build(setup: Setup) -> Method:
    assert setup.all_readings is not None and setup.all_readings.sites.times is not None
    several = len(np.unique(setup.all_readings.sites.times)) > 1
    fit = spline_fitter(setup.space.domain, setup.options.smoothing)
    return SplineEachTime(fit, setup.transform, several)


_PLAIN_READINGS = "a spline takes no non-detects and no correlated noise. Use 'kriging'."
SPLINE = Description(
    name="spline",
    commands=("map",),
    build=_build,
    takes={"smoothing"},
    refuses=(
        *(
            refuse(name, reason=f"a spline takes no {name}. Use the method 'kriging' or 'spde'.")
            for name in sorted(KRIGING | COVARIATES | {"cycles"})
        ),
        *points_only("a spline", "'kriging' or 'spacetime'"),
        refuse(Feature.BOXCOX, reason="a spline cannot infer the transform. Name one."),
        refuse(
            Feature.WRAPPING,
            reason="for a spline on a sphere or a ring, give x, y and z, and a Surface",
        ),
        refuse(Feature.NONDETECTS, reason=_PLAIN_READINGS),
        refuse(Feature.SHARED_NOISE, reason=_PLAIN_READINGS),
    ),
    ignores=(NO_SIMULATOR, ONE_BATCH),
    solver="none",
)
