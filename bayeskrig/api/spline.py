"""Splines through one set of readings."""

from collections.abc import Callable

import xarray as xr

from bayeskrig.api.fit import Fit, Rows, named
from bayeskrig.errors import InputError
from bayeskrig.io.tables.table import TableLike
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.splines import CRITERIA, FlatSpline, Smoothing, Spline
from bayeskrig.kriging.transform import Summary, Transform
from bayeskrig.kriging.unknowns import number, require
from bayeskrig.run.locator import Places
from bayeskrig.study.checks import choice
from bayeskrig.study.domains import domain_for
from bayeskrig.study.recipe import Recipe
from blackbox.domains.domain import Domain
from blackbox.domains.mesh import Triangulation


def spline(
    table: TableLike,
    domain: Domain | None = None,
    *,
    smoothing: Smoothing = "likelihood",
    noise: float | None = None,
    transform: str | float | None = None,
) -> Fit:
    """The function of least bending energy through, or near, the readings of one time.

    On a mesh or a surface the energy is ∫ (Δf)², along it. Otherwise this is the natural cubic
    spline of a line, or the thin-plate spline. On a line with no transform, `predict` also gives
    the `first_derivative` and the `second_derivative`. The `parameters` are the `smoothing`, the
    hat matrix's trace `effective_df`, `gcv` and the `noise`.

    Args:
        table: As for `krige`, and so are `noise` and `transform`.
        domain: A `Surface` or a `Mesh` to work on; or a grid on which to predict by default.
        smoothing: λ in Σ (y - f)² + λ × energy, with 0 to interpolate; or what chooses it:
            "likelihood" or "gcv".
    """
    recipe = Recipe(table, domain, noise=noise, transform=transform, smoothing=smoothing)
    survey = recipe.survey
    if survey.times[0] != survey.times[-1]:
        raise InputError(f"{survey.source} holds several times. Select one, or use interpolate.")
    region = domain_for(survey, domain, 6400)
    fitted = spline_maker(recipe, region)(recipe.scale.readings(survey.readings))
    return _Splined(fitted, Places(survey, recipe.external, region), recipe.scale)


def spline_maker(recipe: Recipe, domain: Domain) -> Callable[[Readings], Spline]:
    smoothing = "likelihood" if recipe.smoothing is None else recipe.smoothing
    if isinstance(smoothing, str):
        choice("smoothing", smoothing, CRITERIA)
    else:
        require("the smoothing", smoothing, zero=True)
        smoothing = number(smoothing)
    options = (
        "covariance",
        "drift",
        "covariates",
        "varying",
        "cycles",
        "prior",
        "inference",
        "neighbours",
    )
    if given := [name for name in options if getattr(recipe, name)]:
        raise InputError(f"a spline takes no {given[0]}. Use the method 'kriging' or 'spde'.")
    if recipe.scale.inferred:
        raise InputError("a spline cannot infer the transform. Name one.")
    if domain.spherical or any(axis.periodic for axis in getattr(domain, "axes", {}).values()):
        raise InputError("for a spline on a sphere or a ring, give x, y and z, and a Surface")
    if not isinstance(domain, Triangulation):
        return lambda readings: FlatSpline(readings, smoothing)
    from bayeskrig.sparse.surface_spline import Bending, SurfaceSpline  # slow to import

    bending = Bending(domain)
    return lambda readings: SurfaceSpline(bending, readings, smoothing)


class _Splined(Fit):
    def __init__(self, fitted: Spline, places: Places, transform: Transform) -> None:
        super().__init__(places, transform)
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
