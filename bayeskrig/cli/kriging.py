"""The flags that describe a kriging model, where there is no config to do it."""

from dataclasses import dataclass
from typing import Any, Literal

from cyclopts import Parameter


@Parameter(name="*", group="The kriging model")
@dataclass(frozen=True, kw_only=True)
class Kriging:
    noise: float | None = None
    "The sd of a measurement; estimated by default."
    transform: str | None = None
    "log, sqrt, a Box-Cox exponent, or boxcox to infer that."
    covariance: tuple[str, ...] = ()
    """matern (the default), exponential, gaussian, spherical, powered-exponential, nonstationary,
    or a sum such as exponential+gaussian. In space and time: autoregressive (the default),
    advected, separable, product-sum, metric, gneiting or advection-diffusion. Repeat the flag, and
    the evidence chooses."""
    smoothness: float | None = None
    "Of the Matérn, or the powered exponential's power; inferred by default."
    anisotropy: bool = False
    "Infer a direction in which the range is longer."
    great_circle: bool = False
    "With longitudes and a rough covariance, measure distance along the surface."
    drift: int = 0
    "The degree of the polynomial mean."
    covariate: tuple[str, ...] = ()
    "A column to use as external drift. Repeat the flag for several."
    varying: tuple[str, ...] = ()
    "The same, with a coefficient that varies in space."
    cycle: tuple[float, ...] = ()
    "The period of a sinusoid in the mean, such as 365.25 days. Repeat the flag for several."
    inference: Literal["bayes", "mcmc", "mode", "ml", "reml"] | None = None
    "Average over the parameters (bayes, mcmc), or plug in the best."
    neighbours: int | None = None
    "Predict from so many nearest readings."

    smoothing: str | None = None
    "For a spline: likelihood (the default), gcv, or a number; 0 interpolates."

    def options(self) -> dict[str, Any]:
        from bayeskrig.study.covariances import named_covariances

        same = ("noise", "transform", "drift", "varying", "inference", "neighbours")
        shape = self.smoothness, self.anisotropy, self.great_circle
        return {name: getattr(self, name) for name in same} | {
            "covariance": named_covariances(self.covariance, *shape),
            "smoothing": _number_if_it_is(self.smoothing),
            "covariates": self.covariate,
            "cycles": self.cycle,
        }


def _number_if_it_is(text: str | None) -> float | str | None:
    try:
        return float(text or "")
    except ValueError:
        return text
