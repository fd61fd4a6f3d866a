"""What the filter reports of each time: its maps, what it has learned, and its faults."""

from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy import special

from bayeskrig.errors import warn
from bayeskrig.kriging.covariances.families import Family
from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.drift import Drift
from bayeskrig.kriging.inference.conditioning import condition
from bayeskrig.kriging.priors import Prior
from bayeskrig.methods.adaptive.constants import (
    FALSE_ALARM,
    FEWEST_ROUNDS,
    FITTED_TOGETHER,
    OUTLYING,
    STRIKES,
)
from bayeskrig.methods.adaptive.correlation import Correlation
from bayeskrig.methods.adaptive.fitting import Estimate, inverse
from bayeskrig.methods.adaptive.knowledge import Knowledge
from bayeskrig.methods.adaptive.round import Round
from bayeskrig.methods.adaptive.simulated.error import PATTERNS, membership
from bayeskrig.methods.adaptive.simulated.field import balanced_normals
from bayeskrig.methods.joint import Pattern, combinations, kriged_draws, matched_draws
from bayeskrig.methods.setup import Use
from bayeskrig.methods.state import DRAWS, Fault, State
from blackbox.contract import Array


def describe(knowledge: Knowledge, time: float, steps: int, rng: np.random.Generator) -> State:
    """All of a state but its memory and its forecast."""
    setup = knowledge.context.setup
    field = knowledge.map(time)
    if not knowledge.context.simulates:
        pattern = _kriged_pattern(knowledge)
        assert knowledge.corrected is not None
        corrected = knowledge.corrected

        def bias(sites: Sites) -> Array:
            return corrected.without_drift(sites, time)

        return State(
            time=time,
            steps=steps,
            map=field,
            diagnostics=_draws_of_kriging(knowledge, rng),
            joint=matched_draws(field, pattern),
            model_error=bias,
            members=lambda sites: pattern(sites, setup.stream(0, Use.MEMBERS), setup.members),
        )
    simulated = knowledge.simulated_map

    def departures(sites: Sites) -> Array:
        own = simulated.at(sites)
        return np.hstack([own.slopes, own.spread / np.sqrt(own.members - 1)])

    def members(sites: Sites) -> Array:
        """Each keeps its own standardised error in the coefficients, at all times."""
        own = simulated.at(sites)
        z = balanced_normals(setup.stream(0, Use.MEMBERS), setup.members, own.slopes.shape[1])
        return np.asarray(z @ own.slopes.T + own.spread.T[np.arange(setup.members) % own.members])

    return State(
        time=time,
        steps=steps,
        map=field,
        diagnostics=_draws_of_simulator(knowledge, rng),
        joint=matched_draws(field, combinations(departures)),
        model_error=lambda sites: (
            setup.space.observe(sites)(simulated.state.rate.mean) * knowledge.units.interval
        ),
        members=members,
    )


def _kriged_pattern(knowledge: Knowledge) -> Pattern:
    """Draws from kriging the latest readings alone, which set the correlations within a map."""

    def draw(sites: Sites, rng: np.random.Generator, count: int) -> Array:
        kriged = knowledge.corrected
        assert kriged is not None
        settings = kriged.settings
        latest = kriged.history[kriged.history.time == kriged.history.time[-1]][:FITTED_TOGETHER]
        correlation = Correlation(
            kriged.model.families, np.exp(settings["range"]), settings.get("smoothness", 0)
        )
        family, _ = max(correlation.parts, key=lambda part: part[1])
        variance = float(np.exp(settings["variance"]))
        noise = np.exp(settings["site"]) + np.nan_to_num(latest.noise, nan=kriged.noise).mean()
        prior = Prior(
            range=correlation.reach / family.reach,
            nugget=float(noise / variance),
            variance=variance,
        )
        model = replace(
            knowledge.context.setup.kriging,
            covariances=[family],
            prior=prior,
            drift=Drift(external=False),
        )
        posterior = condition(
            model, Readings(Sites(latest.points, latest.covariates), latest.working)
        )
        return kriged_draws(posterior)(sites, rng, count)

    return draw


def _settings_draws(estimate: Estimate, rng: np.random.Generator) -> dict[str, Array]:
    """From the normal that fits the posterior at its mode, taking each setting on its own."""
    normals = balanced_normals(rng, DRAWS, len(estimate.values)).T
    pairs = zip(estimate.values.items(), normals, strict=True)
    return {name: value + estimate.sds.get(name, 0) * z for (name, value), z in pairs}


def _of_the_error(
    draws: dict[str, Array], variance: Array, families: tuple[Family, ...], interval: float
) -> dict[str, Array]:
    smoothness = draws.get("smoothness", np.zeros(DRAWS))
    which = np.round((len(families) - 1) / (1 + np.exp(-smoothness))).astype(int)
    facts = {
        "draws/error_sd": np.sqrt(variance),
        "draws/error_range": np.exp(draws["range"]) / np.array([f.reach for f in families])[which],
        "draws/error_smoothness": np.array([getattr(f, "smoothness", np.nan) for f in families])[
            which
        ],
        "draws/error_persistence": np.exp(-interval / np.exp(draws["duration"])),
    }
    if "noise" in draws:
        facts["draws/noise"] = np.sqrt(
            np.exp(draws["noise"]) + np.exp(draws.get("noise_by_height", -np.inf))
        )
    return facts


def _draws_of_simulator(knowledge: Knowledge, rng: np.random.Generator) -> dict[str, Array]:
    simulator = knowledge.context.filter
    state = knowledge.simulated_map.state
    draws = _settings_draws(simulator.settings(state, knowledge.units), rng)
    variance = np.sum([np.exp(draws[name]) for name in (*PATTERNS, "level")], axis=0)
    facts = _of_the_error(draws, variance, simulator.families, knowledge.units.interval)
    facts["draws/trust"] = np.full(DRAWS, 1 - knowledge.blend().weight)
    for variable, prior in simulator.simulation.priors.items():
        if simulator.setup.space.parts[variable].parameter:
            own = state.field.mapped(itemgetter(simulator.setup.space.rows(variable)))
            for name, values in prior.settings(own.mean, own.spread, rng, DRAWS).items():
                facts[f"parameters/{prior.name}_{name}"] = values
    space = simulator.simulation.parameters
    coefficients = state.coefficients + balanced_normals(rng, DRAWS, len(state.root)) @ state.root.T
    values = space.restore(coefficients[:, : len(space)]).T
    return facts | {
        f"parameters/{name}": row for name, row in zip(space.uncertain, values, strict=True)
    }


def _draws_of_kriging(knowledge: Knowledge, rng: np.random.Generator) -> dict[str, Array]:
    """The trust in a precomputed model is the slope of the map on its output."""
    corrected = knowledge.corrected
    assert corrected is not None
    draws = _settings_draws(knowledge.memory.tracks[0].corrected.estimate, rng)
    variance = np.sum([np.exp(draws[name]) for name in ("variance", "lasting", "level")], axis=0)
    facts = _of_the_error(draws, variance, corrected.model.families, knowledge.units.interval)
    slope, sd = corrected.slope()
    share = 1 - knowledge.blend().weight
    return facts | {"draws/trust": share * (slope + sd * balanced_normals(rng, DRAWS, 1)[:, 0])}


def of_rounds(rounds: Sequence[Round], knowledge: Knowledge) -> dict[str, Array]:
    """What was found of one time's readings."""
    assert rounds[0].modelled is not None
    weights = [knowledge.memory.blend(new.variable).weight for new in rounds]
    return {
        "log_evidence": np.array(rounds[0].modelled.log_evidence),
        "held_out": np.concatenate(list(map(_held_out, rounds, weights)), axis=-1),
        "faults": np.hstack([np.array(_faults(new)) for new in rounds]),
    }


def _held_out(new: Round, weight: float) -> Array:
    """Each reading's predictions, with the model and without. They are blended by the map's own
    `weight`, and their intervals are scaled as they were before it was seen."""
    readings = new.readings
    blend = replace(new.before.blend, weight=weight)
    mean, variance = blend(readings.held_mean, readings.held_variance)
    _, noise = blend(readings.held_mean, readings.held_noise)
    factor = blend.factor(mean)
    variance = factor * variance + np.where(np.isnan(readings.noise), factor, 1) * noise
    plain = readings.held_variance[:, 1] + readings.held_noise[:, 1]
    return np.array([[mean, variance], [readings.held_mean[:, 1], plain]])


def _faults(new: Round) -> tuple[Array, Array]:
    """As judged by the map that has the more weight; and how far off each faulty reading is."""
    assert new.modelled is not None
    readings = new.readings
    judge = int(new.before.blend.weight > 0.5)
    offset = readings.offset[:, judge]
    fault = np.where(offset != 0, Fault.SPIKE, Fault.NONE)
    fault[readings.strikes[:, judge] >= STRIKES] = Fault.BIASED
    analysis = new.modelled.analysis
    if analysis is not None and not judge:
        rows = new.modelled.rows
        bias, variance = np.array(analysis.innovations.sensor_bias(analysis.error))[:, rows]
        plain = (
            (offset == 0)
            & (bias**2 > OUTLYING**2 * variance)
            & (bias**2 > analysis.noise.diagonal()[rows])
        )
        fault[plain] = Fault.BIASED
        offset = np.where(plain, bias, offset)
    fault[readings.called_stuck] = Fault.STUCK
    return fault, offset


def warn_of_surprises(last: Knowledge, knowledge: Knowledge, new: Round) -> None:
    assert new.modelled is not None
    analysis = new.modelled.analysis
    if analysis is None or last.memory.simulated is None:
        return
    before = last.simulated
    if knowledge.memory.blend().weight > 0.9 and len(before.window) >= FEWEST_ROUNDS:
        warn("the model adds little at held-out sites, so the map is mostly kriged")
    weights = membership(analysis.innovations.patterns) @ analysis.error.weights
    noise = np.median(weights * analysis.noise.diagonal())
    earlier = replace(
        analysis.error, settings={**analysis.error.settings, **before.settings.values}
    )
    residual, covariance = analysis.innovations.moments(earlier)
    squares = residual @ inverse(covariance) @ residual
    grown = analysis.innovations.error_level(analysis.error) > 2 * before.level
    jumped = grown and special.chdtrc(len(residual), squares) < FALSE_ALARM
    # A crude model is always being surprised, and one that kriging still rivals is unproven.
    was_good = before.level < noise and not new.before.blend.weight
    if len(before.window) > 1 and was_good and (jumped or analysis.bumps):
        warn(
            "the readings are further from the forecast than its errors so far can explain, "
            "so the error bars were widened. Look for a new source or a faulty sensor."
        )
