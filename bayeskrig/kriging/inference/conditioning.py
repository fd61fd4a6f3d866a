"""From a model and readings to a posterior."""

from dataclasses import replace

import numpy as np
from scipy import special

from bayeskrig.errors import InputError
from bayeskrig.kriging.covariances.averaged import Averaged
from bayeskrig.kriging.covariances.families import ANY_SMOOTHNESS, Matern
from bayeskrig.kriging.data import Readings
from bayeskrig.kriging.inference.landscape import Landscape
from bayeskrig.kriging.inference.likelihood import maximise
from bayeskrig.kriging.inference.mcmc import Chains, sample, sample_about
from bayeskrig.kriging.inference.mode import Peak, one_thread, summit
from bayeskrig.kriging.inference.newton import ascend
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.kriging.inference.search import integrate
from bayeskrig.kriging.prediction.posterior import Posterior
from bayeskrig.kriging.problem import KrigingModel, Problem
from bayeskrig.kriging.shared.fit import SharedFit, discounted
from bayeskrig.kriging.solvers.choice import MANY_READINGS, MOST_POOLED, MOST_READINGS

_CELLS, _CELL_BYTES = 128, 4e8
_MOST_SAMPLED = 250  # readings. More leave so little doubt of a shape that its mode serves
_TRIED, _KEPT = 150, 32  # cells, in importance sampling


def method_of(model: KrigingModel, readings: Readings) -> str:
    """For few readings in space the default is "bayes": quadrature, wherever that can do it."""
    name = model.inference or ("mode" if model.covariances[0].timed or model.solvers else "bayes")
    if name != "bayes":
        return name
    if model.boxcox or not all(covariance.known for covariance in model.covariances):
        return "quick" if model.quick and not model.boxcox else "mcmc"
    return "weighted" if readings.below.any() else "quadrature"


def condition(model: KrigingModel, readings: Readings) -> Posterior:
    """Bayesian kriging. The drift is integrated exactly, and so is the variance if it can be."""
    check_censoring(model, readings)
    if model.heavy_tails and readings.factors is None:
        readings = discounted(model, readings)
    plain = not readings.below.any() and readings.sensors is None and not readings.sites.are_means
    if len(readings) > MANY_READINGS and plain and model.larger and not model.solvers:
        model = model.larger(model, len(readings))
    method = method_of(model, readings)
    if method in ("ml", "reml"):
        return maximise(_averaging(model, readings), readings, restricted=method == "reml")
    if method in ("mcmc", "mode") and model.covariances is ANY_SMOOTHNESS:
        model = replace(model, covariances=[Matern(None)])
    model = _averaging(model, readings)
    problem = Problem(model, readings)
    landscapes = [Landscape(problem, covariance) for covariance in model.covariances]
    if len(landscapes) == 1 and not landscapes[0].size:
        only = landscapes[0]
        return Posterior(problem, [only.slice(only.cell(np.zeros(0)))], only)
    if method == "quadrature":
        return integrate(landscapes)
    with one_thread():
        if method == "mcmc" and len(landscapes) == 1:
            return _sampled(landscapes[0])
        if method == "quick":
            return _quickly(landscapes)
        peaks = [_peak(own, method) for own in landscapes]
        if method == "weighted":
            return _weighted(landscapes, peaks)
        evidence = [peak.log_evidence(own) for peak, own in zip(peaks, landscapes, strict=True)]
        best, peak = landscapes[np.argmax(evidence)], peaks[np.argmax(evidence)]
        if method == "mode":
            posterior = Posterior(problem, [best.slice(best.cell(peak.centre))], best, peak)
        else:
            posterior = _sampled(best)
    if len(landscapes) > 1:
        posterior.rivals = dict(zip(model.covariances, evidence, strict=True))
    return posterior


def _averaging(model: KrigingModel, readings: Readings) -> KrigingModel:
    """Where readings may be means, so may the targets."""
    sites = readings.sites
    if sites.radii is None and (sites.periods is None or sites.times is None):
        return model
    covariances = [own if isinstance(own, Averaged) else Averaged(own) for own in model.covariances]
    return replace(model, covariances=covariances)


def check_censoring(model: KrigingModel, readings: Readings) -> None:
    """That the model can take any non-detects among the readings."""
    if not readings.below.any():
        return
    if model.inference in ("ml", "reml"):
        raise InputError("a likelihood fit takes no non-detects. Leave the inference out.")
    if model.solvers:
        raise InputError("the SPDE solver takes no non-detects. Use the method 'kriging'.")
    if model.boxcox:
        raise InputError("with non-detects, name the transform: its exponent cannot be inferred")
    most = MOST_POOLED if model.covariances[0].timed else MOST_READINGS
    if len(readings) > most:
        raise InputError(
            f"with non-detects, at most {most:,} readings can be kriged together, and there are "
            f"{len(readings):,}. Map a shorter period or a smaller area."
        )


def _peak(landscape: Landscape, method: str) -> Peak:
    if landscape.stepped and method != "mode":
        return Peak(np.zeros(landscape.size), np.eye(landscape.size))
    if landscape.solvers.differentiable:
        return Peak.of(ascend(landscape, landscape.height))
    return Peak.at(landscape, summit(landscape, landscape))


def _room(landscape: Landscape, most: int) -> int:
    """How many cells memory allows: a power of 2."""
    room = _CELL_BYTES / (16 * len(landscape.problem.y) ** 2) if landscape.solvers.dense else 0
    return int(2 ** int(np.log2(np.clip(room, 8, most))))


def _quickly(landscapes: list[Landscape]) -> Posterior:
    """For a shape of a few parameters, whose posterior has one peak."""
    landscape = landscapes[0]
    problem = landscape.problem
    if len(landscapes) > 1 or landscape.stepped:
        return condition(replace(problem.model, quick=False), problem.readings)
    if len(problem.y) <= _MOST_SAMPLED:
        peak = Peak.at(landscape, summit(landscape, landscape, 0.1))
        return _sampled(landscape, sample_about(landscape, peak, problem.model.seed), _KEPT)
    found = SharedFit(replace(problem.model, heavy_tails=False), problem.readings).start
    start = np.array([found.get(name, 0.0) for name in landscape.names])
    peak = Peak.at(landscape, summit(landscape, landscape, 0.5, start))
    return Posterior(problem, [landscape.slice(landscape.cell(peak.centre))], landscape, peak)


def _sampled(landscape: Landscape, chains: Chains | None = None, cells: int = _CELLS) -> Posterior:
    chains = chains or sample(landscape, landscape.problem.model.seed)
    vectors = chains.representative(_room(landscape, cells))
    slices = [landscape.slice(landscape.cell(vector), 1 / len(vectors)) for vector in vectors]
    peak = Peak.matching(chains.vectors.reshape(-1, landscape.size))
    return Posterior(landscape.problem, slices, landscape, peak, chains)


def _weighted(landscapes: list[Landscape], peaks: list[Peak]) -> Posterior:
    """Importance sampling from a fixed scatter about each peak, and then systematic resampling."""
    rng, count, tried, logs = np.random.default_rng(0), _room(landscapes[0], _KEPT), [], []
    for own, peak in zip(landscapes, peaks, strict=True):
        vectors = peak.draw(rng, max(_TRIED // len(peaks), 1))
        tried += [(own, vector) for vector in vectors]
        logs += list(own.at_each(vectors) - peak.log_density(vectors))
    chosen = np.searchsorted(special.softmax(logs).cumsum(), (np.arange(count) + 0.5) / count)
    slices = []
    for k, times in zip(*np.unique(chosen, return_counts=True), strict=True):
        own, vector = tried[k]
        slices.append(own.slice(own.cell(vector), times / count))
    posterior = Posterior(landscapes[0].problem, slices)
    posterior.log_evidence = float(log_sum(np.array(logs)) - np.log(len(logs)))
    return posterior
