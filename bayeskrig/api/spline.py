"""Splines through one set of readings."""

import xarray as xr

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.data import Sites
from bayeskrig.kriging.splines import FlatSpline, Smoothing, Spline
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.methods.spline import spline_fitter
from bayeskrig.options.study import Options
from bayeskrig.run.locator import Locator
from bayeskrig.signatures import short_signature
from bayeskrig.study.domains import MAP_NODES, domain_for
from bayeskrig.study.features import require_possible
from bayeskrig.study.study import Study
from blackbox.domains.domain import Domain


@short_signature
def spline(
    table: TableLike,
    domain: Domain | None = None,
    *,
    smoothing: Smoothing = "likelihood",
    noise: float | None = None,
    transform: str | float | None = None,
) -> Fit:
    """Fit the function of least bending energy through, or near, the readings of one time.

    On a mesh or a surface the energy is ∫ (Δf)², along it. Otherwise this is the natural cubic
    spline of a line, or the thin-plate spline.

    Args:
        table: The readings: a DataFrame, a file's path, a `Source`, or a pair of coordinates and
            values.
        domain: A `Surface` or a `Mesh` to work on, or a grid on which to predict by default.
        smoothing: λ in Σ (y - f)² + λ × energy, with 0 to interpolate; or what chooses it:
            "likelihood" or "gcv".
        noise: The sd of a measurement, in the original units. By default it is estimated.
        transform: "log", "sqrt" or a Box-Cox exponent: the scale on which the spline is fitted.

    Returns:
        The fit. Its `parameters` are the `smoothing`, the hat matrix's trace `effective_df`, `gcv`
        and the `noise`. On a line with no transform, its `predict` also gives the
        `first_derivative` and the `second_derivative`.

    Raises:
        InputError: If the table has several times, non-detects, or too few or too many readings.

    Examples:
        >>> import bayeskrig as bk
        >>> fit = bk.spline(([0, 1, 2, 3, 4], [0, 1, 4, 9, 16]), smoothing=0)
        >>> round(fit.predict([2.0])["first_derivative"].item(), 1)
        4.0
    """
    options = Options(method="spline", smoothing=smoothing, noise=noise, transform=transform)
    study = Study.of(table, options, domain)
    survey = study.survey
    if survey.times[0] != survey.times[-1]:
        raise InputError(f"{survey.source} holds several times. Select one, or use interpolate.")
    require_possible(study)
    region = domain_for(survey, domain, MAP_NODES)
    fitted = spline_fitter(region, smoothing)(study.transform.readings(survey.readings))
    return _Splined(fitted, Locator(survey, study.covariates, region), study.transform)


class _Splined(Fit):
    def __init__(self, fitted: Spline, locator: Locator, transform: Transform) -> None:
        super().__init__(locator, transform)
        self._spline = fitted

    def _rows(self, summary: Summary, sites: Sites) -> Rows:
        rows = named(summary, summary(self._spline.predict, sites))
        plain = sites.points.shape[1] == 1 and self._transform.exponent is None
        if isinstance(self._spline, FlatSpline) and plain:
            for order, name in enumerate(("first_derivative", "second_derivative"), 1):
                rows[name] = self._spline.derivative(sites.points[:, 0], order)
        return rows

    @property
    def parameters(self) -> xr.Dataset:
        own = self._spline
        found = {"smoothing": own.smoothing, "effective_df": own.effective_df}
        return xr.Dataset(found | {"gcv": own.gcv(own.smoothing), "noise": own.noise**0.5})
