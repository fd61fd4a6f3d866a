"""One time's readings, taken in: the settings, the coefficients, and then every field."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from bayeskrig.kriging.data import Readings, Sites
from bayeskrig.kriging.inference.mode import one_thread
from bayeskrig.kriging.inference.quadrature import log_sum
from bayeskrig.kriging.prediction.predictive import Predictive
from bayeskrig.methods.adaptive.evidence import Evidence
from bayeskrig.methods.adaptive.fields import Field, Parts
from bayeskrig.methods.adaptive.hyperparameters.belief import Belief, Cloud, learn
from bayeskrig.methods.adaptive.hyperparameters.settings import Frame, Settings, reopened
from bayeskrig.methods.adaptive.outlook import Outlook
from bayeskrig.methods.adaptive.update import Update
from blackbox.contract import Array

COMPONENTS = 10  # settings that stand for the posterior in the maps
_MOST_FOR_SETTINGS = 300  # readings; the maps use them all
_REGIME_ODDS = 1e-3, 0.1  # that the past says nothing of this time's errors; and with no past
_ROUNDS = 2, 12  # of importance sampling: for a first look, and to be thorough
_CHUNK = 2048


class Analysis:
    """The posterior under one linearisation, as an even mixture over a few settings.

    `previous` is the analysis of the same readings under an earlier linearisation. One that is
    not `thorough` may stop early, and is then not `settled`. The `regime` of the errors is the
    "same" as last time, "new", or the "former" one, if what looked new was a passing upset.
    """

    cloud: Cloud
    regime: str
    settings: Settings

    def __init__(
        self,
        outlook: Outlook,
        readings: Readings,
        belief: Belief,
        frame: Frame,
        rng: np.random.Generator,
        previous: "Analysis | None",
        thorough: bool,
    ) -> None:
        self.outlook, self.readings = outlook, readings
        whole = sample = Evidence(outlook, readings)
        if len(readings) > _MOST_FOR_SETTINGS:
            sample = Evidence(
                outlook, readings[rng.permutation(len(readings))[:_MOST_FOR_SETTINGS]]
            )

        def likelihood(particles: Array) -> Array:
            with one_thread():
                return sample.log_likelihood(Settings(particles, frame))

        rounds, self.regime = _ROUNDS[thorough], "same"
        options = {
            "same": (0.0, belief),
            "new": (np.log(_REGIME_ODDS[frame.fresh]), reopened(belief)),
        }
        if outlook.memory.former.size:
            options["former"] = 0.0, Belief(*outlook.memory.former)

        def weigh(regime: str) -> Cloud:
            prior = options[regime][1]
            start = (
                previous.cloud.proposal(prior) if previous and previous.regime == regime else None
            )
            return learn(prior, likelihood, rng, start, rounds)

        if readings.below.any():
            guess = (
                previous.settings if previous else Settings(belief.sample(rng, COMPONENTS), frame)
            )
            sample.censor(guess)
            sample.censor(_few(weigh("same"), frame))
        self.cloud = weigh("same")
        best, closely = self.cloud.log_evidence, thorough or not self.cloud.converged
        for regime, (odds, prior) in list(options.items())[1:] if closely else ():
            glance = likelihood(prior.sample(rng, 48))
            # A glance understates the evidence, so a near miss is worth a closer look.
            if log_sum(glance) - np.log(len(glance)) + odds + 3 > best:
                cloud = weigh(regime)
                if cloud.log_evidence + odds > best:
                    self.cloud, self.regime, best = cloud, regime, cloud.log_evidence + odds
        belief = options[self.regime][1]
        self.settled = thorough or (self.cloud.converged and self.regime == "same")
        self.belief = self.cloud.matched(belief)
        self.settings = _few(self.cloud, frame)
        whole.censor(self.settings)
        self.update = Update(*whole.arguments(self.settings))
        self.log_evidence = self.cloud.log_evidence
        if sample is not whole:
            self.log_evidence = float(whole.log_likelihood(self.settings).mean())
        self._learn_coefficients()

    def _learn_coefficients(self) -> None:
        """Each is its last value, plus its error then, plus its jump since."""
        memory, update, jumps = self.outlook.memory, self.update, self.settings.jumps
        count, moving = len(memory.root), np.arange(jumps.shape[1])
        effect = np.zeros((COMPONENTS, count, update.weights.shape[1]))
        effect[:, :, :count] = memory.root
        effect[:, moving, count + moving] = jumps
        means = memory.coefficients + (effect @ update.weights[..., None])[..., 0]
        self.coefficients = means.mean(axis=0)
        self._offsets, self._loose = means - self.coefficients, effect @ update.root
        rows = np.vstack([self._offsets, *self._loose.mT]) / np.sqrt(COMPONENTS)
        triangle = np.linalg.qr(rows, mode="r")
        self.root = (triangle * np.sign(np.diag(triangle))[:, None]).T

    @cached_property
    def missed(self) -> float:
        """The share of the readings' variance that comes from the model's curvature."""
        first = len(self.root) + self.settings.jumps.shape[1]
        whitened = self.update.features[..., first:-1]
        return float((whitened**2).sum() / COMPONENTS / len(self.readings))

    def predict(self, sites: Sites) -> Predictive:
        mean, variance = self.update.moments(self.outlook.view(sites).field(self.settings))
        weights = np.full(COMPONENTS, 1 / COMPONENTS)
        return Predictive(weights, mean, variance, self.settings.noise[:, None])

    def corrector(
        self, white: Array, rngs: list[np.random.Generator]
    ) -> Callable[[Callable[[slice], Parts]], Field]:
        """What turns the prior of any field on the nodes into its posterior.

        Member k follows component k mod J. `white` (n, K) holds its draw of the new model error.
        """
        update, members = self.update, np.arange(len(rngs))
        component = members % COMPONENTS

        def departures(parts: Parts, draws: Array) -> Array:
            return np.asarray(
                parts.spread[component, :, members].T + parts.amplitude[component].T * draws
            )

        at_sensors = self.outlook.space.observe(self.readings.sites)(white)
        extra = len(update.parts.points) - len(at_sensors)
        pulls = update.pulls(
            departures(update.parts, np.pad(at_sensors, ((0, extra), (0, 0)))), component
        )
        normals = np.array([rng.standard_normal(update.weights.shape[1]) for rng in rngs])
        own = self._offsets[component] + (self._loose[component] @ normals[..., None])[..., 0]
        standard = np.linalg.solve(self.root, own.T)

        def correct(parts: Parts, draws: Array) -> Array:
            means, loose, cross = update.apply(parts)
            mean = means.mean(axis=0)
            joint = (loose @ self._loose.mT).sum(axis=0) + (means - mean).T @ self._offsets
            slopes = np.linalg.solve(self.root, joint.T / COMPONENTS).T
            # What the coefficients explain goes to the slopes, and the ensemble keeps the rest.
            spread = departures(parts, draws) - slopes @ standard
            for j in np.unique(component):
                group = component == j
                spread[:, group] += (means[j] - mean)[:, None] + loose[j] @ normals[group].T
                spread[:, group] -= cross[j] @ pulls[:, group]
            return Field(mean, slopes, spread - spread.mean(axis=1, keepdims=True)).packed()

        def posterior(prior: Callable[[slice], Parts]) -> Field:
            chunks = [slice(i, i + _CHUNK) for i in range(0, len(white), _CHUNK)]
            columns = np.vstack([correct(prior(rows), white[rows]) for rows in chunks])
            return Field.unpacked(columns, len(self.root))

        return posterior


def _few(cloud: Cloud, frame: Frame) -> Settings:
    return Settings(cloud.thinned(COMPONENTS, Settings(cloud.particles, frame).raw("error")), frame)
