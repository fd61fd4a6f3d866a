"""The options of a study: the kriging model, the method, the simulator and what to map."""

import datetime
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from bayeskrig.errors import InputError
from bayeskrig.options.checks import conform
from bayeskrig.options.declaration import given, option
from bayeskrig.options.execution import Execution

if TYPE_CHECKING:
    from bayeskrig.kriging.covariances.base import Covariance
    from bayeskrig.kriging.priors import Prior

Time = float | datetime.datetime | datetime.date | str
Target = Literal["field", "measurement"]
Inference = Literal["bayes", "mcmc", "mode", "ml", "reml"]

_MAPPING = ("run", "map")
observing = partial(option, section="observations")
kriging = partial(option, section="kriging")
mapping = partial(option, section="kriging", commands=("map", "validate"))
filtering = partial(option, section="filter", commands=_MAPPING)
simulating = partial(option, section="model", commands=())  # a simulator needs a config anyway
output = partial(option, section="output", commands=_MAPPING)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `assimilate`, `interpolate`, `krige` and `validate` share."""

    seed: int = option(0, "Every random number comes from this seed.", section="", least=0)
    noise: float | None = observing(
        None, "The sd of a measurement, in the original units. By default it is estimated.", least=0
    )
    transform: str | float | None = observing(
        None,
        "log, sqrt, a Box-Cox exponent, or boxcox to infer that exponent. For map also logit "
        "(percentages and fractions), counts, or direction (in degrees).",
    )
    lower_bound: float | None = observing(
        None,
        "The least that the quantity can be. A reading on it, such as no rain, is a true zero.",
        commands=("map", "validate"),
    )
    upper_bound: float | None = observing(
        None,
        "The most that the quantity can be, such as a solubility.",
        commands=("map", "validate"),
    )

    auto: bool = mapping(
        False, "Choose whatever is not set, by how well held-out sites are predicted, and say what."
    )
    covariance: "Covariance | str | Sequence[Covariance] | Sequence[str] | None" = kriging(
        None,
        "matern (the default), exponential, gaussian, spherical, powered-exponential, "
        "nonstationary, or a sum such as exponential+gaussian. In space and time: autoregressive "
        "(the default), advected, separable, product-sum, metric, gneiting or "
        "advection-diffusion. Of several, the evidence chooses. Python also takes objects such "
        "as Matern(1.5).",
        written=str | list[str],
    )
    smoothness: float | None = kriging(
        None,
        "The Matérn's smoothness, or the powered exponential's power. By default it is inferred.",
    )
    anisotropy: bool = kriging(False, "Infer a direction in which the range is longer.")
    axes: Sequence[str] = mapping(
        (),
        "Coordinates that have a range of their own, such as z. A covariate that is named here "
        "counts towards distance too.",
        written=list[str],
        flag="--axis",
    )
    barrier: bool = mapping(
        False, "Let correlation go only round the gaps in the mesh, or within the outline."
    )
    great_circle: bool = kriging(
        False, "With longitudes and a rough covariance, measure distance along the surface."
    )
    drift: int = kriging(0, "The degree of the polynomial mean.", least=0, most=3)
    covariates: Sequence[str] = kriging(
        (),
        "Columns that enter the mean as external drift. One may also be a GeoTIFF or NetCDF file, "
        "as dem.tif or elevation=dem.tif.",
        written=list[str],
        flag="--covariate",
    )
    varying: Sequence[str] = kriging(
        (), "Covariates whose coefficient varies in space, as a random field.", written=list[str]
    )
    fill_blanks: bool = mapping(
        False, "Fill a covariate's blanks from the nearest readings, rather than drop their rows."
    )
    heavy_tails: bool = mapping(
        False, "Take the noise to be Student's t, so that a wild reading counts for little."
    )
    cycles: Sequence[float] = kriging(
        (),
        "The periods of sinusoids in the mean, in days if the times are dates.",
        written=list[float],
        flag="--cycle",
        commands=("map", "validate"),
    )
    prior: "Prior | None" = kriging(
        None,
        "What is known of the range, nugget, variance, drift_mean and drift_covariance. A number "
        "fixes one, and { mean = 300, sd = 100 } is a prior. In Python it is a Prior.",
        written=dict[str, Any],
    )
    inference: Inference | None = kriging(
        None,
        "bayes averages over the parameters, by quadrature if it can and else by mcmc. mode, ml "
        "and reml plug in the best. In space and time the default is mode.",
    )
    neighbours: int | None = kriging(
        None, "Predict from so many nearest readings, with a drift of their own.", least=1
    )
    smoothing: str | float | None = kriging(
        None,
        "How a spline's smoothing is chosen: likelihood (the default), gcv, or a number, of "
        "which 0 interpolates.",
        commands=("map", "validate"),
    )

    method: str | None = filtering(
        None,
        "For run: adaptive (the default with a model), faye, history (whole runs, fitted to all "
        "times), kriging (no model) or model (no data). "
        "For map: kriging (each time alone), shared (with one covariance for all), "
        "spacetime (all times together), spde (either, "
        "on sparse matrices), sitewise (a forecast for each site) or spline.",
    )
    members: int = filtering(
        30, "The number of black-box runs in a batch.", least=2, commands=("run", "validate")
    )
    runs_per_member: int = filtering(
        4,
        "The adaptive filter makes at most so many runs for each member at each time. With 1 it "
        "costs what a plain ensemble filter does, and is less accurate. For history it is "
        "the runs in all, and 10 unless you give a number other than 4.",
        least=1,
        commands=("run", "validate"),
    )
    trust_readings: bool = filtering(
        False,
        "Take every reading at its word, and look for no spikes, biases or stuck sensors.",
        commands=("run", "validate"),
    )
    smoother: bool | int = filtering(
        False,
        "Also revise each map with so many later times (4 if true), in the group smoothed.",
        least=0,
        commands=("run",),
    )
    keep_members: bool = filtering(
        False, "Keep the members as trajectories, for compress.", commands=("run",)
    )
    # These two and `at` may grow on resuming. They are compared with each saved time instead.
    times: Sequence[Any] = filtering(
        (),
        "Times to map besides those of the table, such as forecasts.",
        written=list[Time],
        flag="--time",
        decides=False,
    )
    ahead: int = filtering(
        0,
        "Also forecast so many times past the last, at the usual interval.",
        least=0,
        decides=False,
    )

    parameters: Mapping[str, Any] | None = option(
        None,
        "For each of the model's parameters, a number, a prior, an array or a RandomField.",
        written=None,
        commands=(),
    )
    variables: Mapping[str, Any] | None = option(
        None,
        "A Variable for each part of the model's state, if it has several. The first is mapped.",
        written=None,
        commands=(),
    )
    initial: tuple[Any, Any] | None = option(
        None,
        "(time, field) if the field is known at some time. The field is a number, an array, an "
        "expression, a RandomField, or a dict of these by variable. By default the first map is "
        "kriged.",
        written=None,
        commands=(),
    )
    time_unit: str | None = simulating(
        None, "The unit of the model's time, from second to year. It is needed with dates."
    )
    time_origin: Any = simulating(
        None,
        "The date at which model time is 0. By default it is the initial time, or the first.",
        written=Time,
    )
    execution: Execution = option(
        Execution(),
        "Workers, a cluster, and what to do about runs that fail.",
        written=None,
        commands=(),
        decides=False,
    )

    at: Any = output(
        None,
        "A table of times and points to predict at, for the group points and predictions.csv.",
        written=Path,
        decides=False,
    )
    target: Target = output("field", "Map the noise-free field, or a new measurement of it.")
    threshold: float | None = output(
        None, "Also map the chance of exceeding this, and follow the area that does and the total."
    )
    title: str | None = output(None, "The heading of the report.", decides=False)

    def __post_init__(self) -> None:
        conform(self)
        if not isinstance(self.execution, Execution):
            raise InputError(f"execution must be an Execution(...), not {self.execution!r}")
        if not isinstance(self.parameters, Mapping | None):
            raise InputError("parameters must map each name to a number or a prior")
        if not all(
            isinstance(cycle, Real) and 0 < float(cycle) < math.inf for cycle in self.cycles
        ):
            raise InputError(f"cycles must be a list of positive periods, not {list(self.cycles)}")

    @property
    def given(self) -> set[str]:
        """The names of those that the user has set, with the parts of `execution` by their own."""
        names = given(self) | given(self.execution)
        names -= {name for name in ("parameters", "variables") if not getattr(self, name)}
        return names - {"execution", "isolate"}
