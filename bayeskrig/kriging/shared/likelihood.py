"""The density of independent blocks of readings that share their parameters, and its gradient.

In block b, y = Xβ + error with the covariance r_b W, where W = σ²(R + nugget × D + XVX') + F.
V is diagonal: it lets each time's level and slopes depart from β. F is a variance that is known,
such as that of a non-detect's stand-in. The factor r_b is scaled inverse χ², or else 1. Both β and
r_b are integrated out.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.linalg import lapack

from bayeskrig.errors import InputError
from bayeskrig.kriging import tails
from bayeskrig.kriging.covariances.base import Covariance
from bayeskrig.kriging.data import Readings, Sites, extent, usual_interval
from bayeskrig.kriging.inference.landscape import EDGE
from bayeskrig.kriging.priors import DEFAULT_NUGGET, LogNormal, default_range
from bayeskrig.kriging.problem import KrigingModel
from bayeskrig.kriging.shared.blocks import Batch, Blocks
from bayeskrig.kriging.unknowns import Scales, Take, is_number
from blackbox.contract import Array

# Priors, as multiples of σ². A slope is that of a standardised column.
_LEVEL = LogNormal(1.0, 2.5)
_SLOPE = LogNormal(0.02, 2.5)
SPARE_DF = LogNormal(10.0, 1.5)  # those of r_b beyond 2, without which it has no mean
_VAGUE = 100.0  # the variance of the constant's prior, over the readings'. A slope's is 1
_JITTER = 1e-9
_STEP = 1e-5
_SMALL = 24  # matrices up to this size are inverted faster all at once


@dataclass(frozen=True)
class Parameters:
    """`spreads` is the diagonal of V, and `df` is that of r_b."""

    covariance: Covariance
    range: float
    nugget: float
    variance: float
    spreads: Array
    df: float
    take: Take


@dataclass(frozen=True)
class Solved:
    """For one batch: W⁻¹, its product with [X y], [X y]'W⁻¹[X y] and log |W|."""

    batch: Batch
    inverse: Array
    weighted: Array
    products: Array
    log_determinant: Array

    @cached_property
    def counts(self) -> Array:
        return np.asarray(self.batch.real.sum(axis=1))


@dataclass(frozen=True)
class Evaluation:
    """`drift` is β at its best, with the `precision` that leaves r_b out."""

    parameters: Parameters
    correlations: Array
    solved: list[Solved]
    drift: Array
    precision: Array
    height: float

    @property
    def combination(self) -> Array:
        """What takes [X y] to the residuals."""
        return np.append(-self.drift, 1)


def trust(squares: Array, counts: Array, df: float) -> Array:
    """The expected 1 / r_b."""
    return np.ones(len(counts)) if np.isinf(df) else np.asarray((df + counts) / (df + squares))


def log_density(squares: Array, counts: Array, df: float) -> float:
    """Of whitened blocks with these sums of squares."""
    if np.isinf(df):
        return float(-(counts * np.log(2 * np.pi) + squares).sum() / 2)
    levels = special.gammaln((df + counts) / 2) - special.gammaln(df / 2)
    misfits = counts * np.log(np.pi * df) + (df + counts) * np.log1p(squares / df)
    return float((levels - misfits / 2).sum())


class Likelihood:
    """It works on standardised readings, and on a standardised design.

    With `by_time`, each block has a level, slopes and a scale of its own. The `values`, the `known`
    variances F and the noise's `factors` D are held while the parameters are searched for.
    """

    def __init__(
        self, model: KrigingModel, readings: Readings, sites: Sites, blocks: Blocks, by_time: bool
    ) -> None:
        self.model = model
        self.readings = readings
        self.blocks = blocks
        self.by_time = by_time
        usual = tails.tamed(readings.values) if model.heavy_tails else readings.values
        self.level = float(usual.mean())
        self.unit = float(usual.std()) or abs(self.level) or 1.0
        design = model.drift.design(readings.sites)
        sds = design.std(axis=0)
        varies = sds > 1e-12 * np.abs(design).max(axis=0)
        self.basis = np.diag(varies / np.where(varies, sds, 1))
        self.basis[0] = -design.mean(axis=0) * self.basis.diagonal()
        self.basis[0, 0] = 1
        self.x = design @ self.basis
        self.values = self.standard(readings.values)
        # A search that began by trusting the wildest readings would bend the field to fit them.
        excess = (readings.values - usual) / self.unit
        self.factors = 1 + excess**2 / DEFAULT_NUGGET.median() * ~readings.below
        self.stood_in = np.zeros(len(readings))
        self.prior_precision = np.diag([1 / _VAGUE, *np.ones(design.shape[1] - 1)])
        self.scales = _scales(model, sites)

    def standard(self, values: Array) -> Array:
        return (values - self.level) / self.unit

    @property
    def is_normal(self) -> bool:
        """A known variance is no share of r_b, which then cannot be integrated out."""
        is_known = self.readings.noise is not None or bool(self.readings.below.any())
        return is_known or not self.by_time

    def parameters(self, vector: Array) -> Parameters:
        take = Take(vector, self.scales)
        prior = self.model.prior
        covariance = self.model.covariances[0].filled(take)
        length = take("range", prior.range, default_range(self.scales.extent, covariance.reach))
        nugget = 0.0
        if self.readings.noise is None:
            nugget = take("nugget", prior.nugget, DEFAULT_NUGGET)
        fixed = float(prior.variance) / self.unit**2 if is_number(prior.variance) else None  # type: ignore[arg-type]
        variance = take("variance", fixed, LogNormal(0.5, 2.5))
        spreads = np.zeros(self.x.shape[1])
        if self.by_time:
            priors = [_LEVEL, *[_SLOPE] * (len(spreads) - 1)]
            spreads[:] = [take(f"spread{k}", None, own) for k, own in enumerate(priors)]
        df = np.inf if self.is_normal else 2 + take("df", None, SPARE_DF)
        return Parameters(covariance, length, nugget, variance, spreads, df, take)

    def correlations(self, own: Parameters) -> Array:
        """For each distinct pair, and then a zero for the padding."""
        return np.append(own.covariance.at(self.blocks.pairs, own.range).ravel(), 0)

    def noise(self, own: Parameters) -> Array:
        """The variance of each reading's, before its factor."""
        known = self.readings.noise
        noise = own.variance * (own.nugget + _JITTER)
        return np.full(len(self.x), noise) if known is None else noise + (known / self.unit) ** 2

    def covariances(self, batch: Batch, own: Parameters, correlations: Array) -> Array:
        """W, without the stand-ins' variance."""
        matrices = (own.variance * correlations)[batch.pairs]
        if self.by_time:
            x = batch.gather(self.x)
            matrices += (x * (own.variance * own.spreads)) @ x.mT
        noise = batch.gather(self.noise(own) * self.factors)
        _diagonal(matrices)[...] += noise + ~batch.real
        return np.asarray(matrices)

    def _solve(self, batch: Batch, own: Parameters, correlations: Array) -> Solved:
        matrices = self.covariances(batch, own, correlations)
        _diagonal(matrices)[...] += batch.gather(self.stood_in)
        inverse, log_determinant = inverted(matrices)
        columns = batch.gather(np.column_stack([self.x, self.values]))
        weighted = inverse @ columns
        return Solved(batch, inverse, weighted, columns.mT @ weighted, log_determinant)

    def evaluate(self, vector: Array) -> Evaluation:
        own = self.parameters(vector)
        correlations = self.correlations(own)
        solved = [self._solve(batch, own, correlations) for batch in self.blocks.batches]
        products = np.concatenate([part.products for part in solved])
        counts = np.concatenate([part.counts for part in solved])
        weights = np.ones(len(counts))
        for _ in range(1 if np.isinf(own.df) else 30):
            total = np.tensordot(weights, products, 1)
            drift = np.linalg.solve(total[:-1, :-1] + self.prior_precision, total[:-1, -1])
            squares = products @ np.append(-drift, 1) @ np.append(-drift, 1)
            weights = trust(squares, counts, own.df)
        precision = products[:, :-1, :-1].sum(axis=0) + self.prior_precision
        penalty = sum(part.log_determinant.sum() for part in solved)
        penalty += np.linalg.slogdet(precision)[1] + np.log(_VAGUE)
        penalty += drift @ self.prior_precision @ drift
        height = log_density(squares, counts, own.df) - penalty / 2 + own.take.log_prior
        return Evaluation(own, correlations, solved, drift, precision, float(height))

    def gradient(self, vector: Array, at: Evaluation) -> Array:
        """The density's slope in each entry of W is exact. W's own slopes are differences."""
        own = at.parameters
        by_pair = np.zeros(len(at.correlations) + 1)
        by_reading = np.zeros(len(self.x))
        by_term = np.zeros(self.x.shape[1])
        root = np.linalg.inv(np.linalg.cholesky(at.precision)).T
        squares = [part.products @ at.combination @ at.combination for part in at.solved]
        for part, square in zip(at.solved, squares, strict=True):
            weights = trust(square, part.counts, own.df)
            pull = np.sqrt(weights)[:, None] * (part.weighted @ at.combination)
            pulls = np.concatenate([pull[..., None], part.weighted[..., :-1] @ root], axis=2)
            slopes = pulls @ pulls.mT - part.inverse
            batch = part.batch
            by_pair += np.bincount(batch.pairs.ravel() + 1, slopes.ravel(), len(by_pair))
            by_reading[batch.rows[batch.real]] = _diagonal(slopes)[batch.real]
            if self.by_time:
                x = batch.gather(self.x)
                by_term += (x * (slopes @ x)).sum(axis=(0, 1))
        counts = np.concatenate([part.counts for part in at.solved])

        def first_order(near: Parameters) -> float:
            alike = (near.covariance, near.range) == (own.covariance, own.range)
            correlations = at.correlations if alike else self.correlations(near)
            change = near.variance * (by_pair[1:] @ correlations + by_term @ near.spreads)
            change += by_reading @ (self.noise(near) * self.factors)
            scales = log_density(np.concatenate(squares), counts, near.df)
            return float(change / 2 + scales + near.take.log_prior)

        steps = _STEP * np.eye(len(vector))
        ends = np.array([first_order(self.parameters(vector + step)) for step in steps])
        return np.asarray((ends - first_order(own)) / _STEP)

    def climb(self, start: Array, tolerance: float) -> Array:
        """Uphill, until two steps together gain less than the `tolerance` in the log."""
        from scipy.optimize import OptimizeResult, minimize  # slow to import

        heights: list[float] = []

        def downhill(vector: Array) -> tuple[float, Array]:
            try:
                if np.abs(vector).max() <= EDGE:
                    at = self.evaluate(vector)
                    return -at.height, -self.gradient(vector, at)
            except np.linalg.LinAlgError:
                pass
            return 1e10, np.zeros(len(vector))

        def stop(intermediate_result: OptimizeResult) -> None:
            heights.append(intermediate_result.fun)
            if len(heights) > 2 and heights[-3] - heights[-1] < tolerance:
                raise StopIteration

        if not len(start):
            return start
        limits = {"maxiter": 80, "ftol": 1e-10, "gtol": 1e-3, "maxls": 8}
        found = minimize(
            downhill, start, jac=True, method="L-BFGS-B", callback=stop, options=limits
        )
        return np.asarray(found.x)


def inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses of positive definite matrices (B, m, m), and the logs of their determinants."""
    roots = np.linalg.cholesky(matrices)
    logs = 2 * np.log(_diagonal(roots)).sum(axis=1)
    if matrices.shape[-1] <= _SMALL:
        roots[:] = np.linalg.inv(roots)
    else:
        for root in roots:
            root[:] = lapack.dtrtri(root.T, overwrite_c=1)[0].T
    return roots.mT @ roots, logs


def _diagonal(matrices: Array) -> Array:
    """A view that can be written to."""
    return np.asarray(np.einsum("...ii->...i", matrices))


def _scales(model: KrigingModel, sites: Sites) -> Scales:
    points = sites.points
    size = extent(points) or model.extent
    if not size and model.prior.range is None:
        raise InputError("kriging needs readings from at least two places, or a range prior")
    timed = model.covariances[0].timed and sites.times is not None
    interval = usual_interval(np.asarray(sites.times), points) if timed else None
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    return Scales(size or 1.0, float(interval or 1), points.shape[1], tuple(centre.tolist()))
