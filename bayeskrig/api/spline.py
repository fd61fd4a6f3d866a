"""Splines through one set of readings."""

from collections.abc import Callable
from dataclasses import dataclass

import xarray as xr

from bayeskrig.api.options import Target, choice, summary_for
from bayeskrig.api.places import Places, Where
from bayeskrig.api.recipe import Recipe
from bayeskrig.api.region import domain_for
from bayeskrig.errors import InputError
from bayeskrig.io.tables import TableLike
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.splines import CRITERIA, FlatSpline, Smoothing, Spline
from bayeskrig.kriging.transform import Transform
from bayeskrig.kriging.unknowns import number, require
from blackbox.domain import Domain
from blackbox.mesh import Triangulation


def spline(
    table: TableLike,
    domain: Domain | None = None,
    *,
    smoothing: Smoothing = "likelihood",
    noise: float | None = None,
    transform: str | float | None = None,
) -> "Splined":
    """The function of least bending energy through, or near, the readings of one time.

    On a mesh or a surface the energy is ∫ (Δf)², along it. Otherwise this is the natural cubic
    spline of a line, or the thin-plate spline.

    Args:
        table, noise, transform: As for `krige`.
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
    return Splined(fitted, Places(survey, recipe.external, region), recipe.scale)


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


@dataclass(frozen=True, repr=False, eq=False)
class Splined:
    """What `spline` returns."""

    _spline: Spline
    _places: Places
    _transform: Transform

    def __repr__(self) -> str:
        own = self._spline
        return f"<Splined {len(own.readings)} readings: smoothing {own.smoothing:.3g}>"

    def predict(
        self, where: Where = None, *, target: Target = "field", threshold: float | None = None
    ) -> xr.Dataset:
        """As `Kriged.predict`. On a line with no transform, `slope` and `curvature` come too."""
        summary = summary_for(self._places.survey, self._transform, target, threshold)
        sites, layout = self._places(where)
        rows = dict(zip(summary.names, summary(self._spline.predict, sites), strict=True))
        plain = sites.points.shape[1] == 1 and self._transform.exponent is None
        if isinstance(self._spline, FlatSpline) and plain:
            for order, name in enumerate(("slope", "curvature"), 1):
                rows[name] = self._spline.derivative(sites.points[:, 0], order)
        data = self._places.dataset(rows, where, sites, layout, target)
        return data if threshold is None else data.assign_attrs(threshold=threshold)

    @property
    def parameters(self) -> xr.Dataset:
        """The `smoothing`, the hat matrix's trace `effective_df`, `gcv` and `noise_variance`."""
        own = self._spline
        found = {"smoothing": own.smoothing, "effective_df": own.effective_df}
        return xr.Dataset(found | {"gcv": own.gcv(own.smoothing), "noise_variance": own.noise})
