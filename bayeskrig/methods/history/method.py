"""The method `history`: an iterative ensemble smoother on whole runs. docs/history.md has it."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial

import numpy as np

from bayeskrig.errors import InputError, RunError
from bayeskrig.methods.adaptive.fitting import Estimate
from bayeskrig.methods.adaptive.simulated.field import balanced_normals, centred
from bayeskrig.methods.description import (
    IN_SPACE_ONLY,
    SIMULATOR,
    Description,
    Feature,
    Ignores,
    refuse,
)
from bayeskrig.methods.history.maps import Fitted
from bayeskrig.methods.history.record import Record
from bayeskrig.methods.history.update import Predictions, pulls, share_of
from bayeskrig.methods.joint import matched_draws
from bayeskrig.methods.model_alone import ModelAlone
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.state import DRAWS, Method, Observations, Realisations, State
from blackbox.contract import Array

RUNS_PER_MEMBER = 10  # in all, unless the user says otherwise
MOST_READINGS = 5000
_STEPS = 5  # with fewer, a conductivity field is left half fitted
_CHUNK = 4096


class History(Method):
    """Each step runs every member, and moves its unknowns by a share of the likelihood."""

    def __init__(self, setup: Setup) -> None:
        assert setup.simulation is not None and setup.simulation.times is not None
        self.setup = setup
        self.simulation = setup.simulation
        self.record = Record(setup, setup.simulation.times)
        self._fitted: tuple[State, Fitted] | None = None
        options = setup.options
        each = options.runs_per_member if "runs_per_member" in options.given else RUNS_PER_MEMBER
        fewest = 2 * len(self.simulation.parameters) + 4
        self.stages = min(_STEPS, each * setup.members // fewest)
        if not self.stages:
            raise InputError(f"history needs at least {fewest} runs here. Raise the members.")
        self.members = each * setup.members // self.stages
        if len(self.record.values) > MOST_READINGS:
            raise InputError(
                f"history takes up to {MOST_READINGS:,} readings, and there are "
                f"{len(self.record.values):,}. Thin them, or average them over longer times."
            )

    def start(self) -> State:
        return State(-np.inf, memory={"left": np.ones(())})

    def prepare(self, state: State) -> Iterator[State]:
        while "outputs" not in state.memory:
            state = replace(state, steps=state.steps + 1, memory=self._improved(state))
            yield state

    def _prior(self) -> tuple[Array, Array]:
        """The standardised numbers (p, K), and the first states (size, K) in the original units."""
        setup = self.setup
        count = len(self.simulation.parameters)
        numbers = balanced_normals(setup.stream(0, Use.PARAMETERS), self.members, count).T
        alone = ModelAlone(
            replace(setup, options=replace(setup.options, members=self.members)), self.simulation
        )
        if self.simulation.initial is not None:
            return numbers, alone.start().memory["maps"].T
        assert setup.all_readings is not None
        first = setup.all_readings[np.flatnonzero(setup.all_readings.sites.times == self._begin)]
        first = replace(first, sites=replace(first.sites, times=None))
        return numbers, alone.step(State(), Observations(self._begin, first)).memory["maps"].T

    @property
    def _begin(self) -> float:
        return float(self.record.times[0])

    def _improved(self, state: State) -> dict[str, Array]:
        """The memory after one more step."""
        record = self.record
        space = self.setup.space
        memory = state.memory
        numbers, firsts = (memory["numbers"], memory["firsts"]) if state.steps else self._prior()
        outputs, kept = self._run(numbers, firsts)
        numbers = numbers[:, kept]
        firsts = firsts[:, kept]
        predictions = Predictions(numbers, record.predicted(outputs))
        mean = predictions.predicted.mean(axis=1)

        rests = (predictions.parted(own)[1] for own in (outputs[-1], predictions.predicted))
        radius = record.radius(space.entries, *rests)
        spread = predictions.covariance(predictions.predicted, record.taper(record.sites, radius))
        residual = memory["values"] - mean if state.steps else record.first_residual(mean)
        doubt = np.diag(memory["doubt"]) if state.steps else 0.0
        settings = record.learn(residual, spread + doubt, _settings(memory))
        errors = record.errors(settings)
        values, doubt = record.uncensored(mean, spread + errors)
        errors += np.diag(doubt + 1e-10 * spread.diagonal() + 1e-200)

        steps = self.stages - state.steps
        share = share_of(float(memory["left"]), steps, values - mean, spread, errors)
        pull = pulls(predictions, values - mean, spread, errors / share)
        starts = self.setup.transforms.simulated(firsts[: space.size].T).T.copy()
        uncertain = np.flatnonzero(np.ptp(starts, axis=1))
        for begin in range(0, space.size, _CHUNK):
            rows = slice(begin, begin + _CHUNK)
            taper = record.taper(space.entries[rows], radius)
            for ensemble in (starts, *outputs) if steps == 1 else (starts,):
                ensemble[rows] += predictions.covariance(ensemble[rows], taper) @ pull
        firsts[uncertain] = self.setup.transforms.inverse(starts.T).T[uncertain]
        return {
            "numbers": numbers + predictions.covariance(numbers, 0.0) @ pull,
            "firsts": firsts,
            "left": np.asarray(memory["left"] - share),
            "values": values,
            "doubt": doubt,
            "settings": np.array(json.dumps({v: asdict(own) for v, own in settings.items()})),
        } | ({"outputs": outputs} if steps == 1 else {})

    def _run(self, numbers: Array, firsts: Array) -> tuple[Array, Array]:
        """The outputs (times, n, K) on the transformed scale, and the members that gave them."""
        space = self.simulation.parameters
        initial = self.simulation.initial
        stacks = np.broadcast_to(
            firsts.T[:, None], (firsts.shape[1], len(self.record.times), len(firsts))
        )
        outputs, kept = self.simulation.runner.advance(
            stacks,
            self._begin if initial is None else initial.time,
            float(self.record.times[-1]),
            space.named(space.restore(numbers.T)),
        )
        if len(kept) < len(space) + 3:
            raise RunError("too few runs succeeded to learn the parameters. Raise filter.members.")
        transformed = self.setup.transforms.simulated(outputs[..., : self.setup.space.size])
        return np.ascontiguousarray(transformed.transpose(1, 2, 0)), kept

    def _finished(self, state: State) -> tuple[State, Fitted]:
        if self._fitted is None:
            *_, state = state, *self.prepare(state)
            memory = state.memory
            known = (memory["outputs"], _settings(memory), memory["values"], memory["doubt"])
            self._fitted = (state, Fitted(self.record, *known))
        return self._fitted

    def step(self, state: State, observations: Observations) -> State:
        state, fitted = self._finished(state)
        if observations.time < self._begin:
            return state
        step = int(np.searchsorted(self.record.times, observations.time))
        field = partial(fitted.map, step=step)
        return replace(
            state,
            map=field,
            diagnostics=self._draws(state, fitted),
            joint=matched_draws(field, lambda sites, *more: fitted.pattern(sites, step, *more)),
            model_error=partial(fitted.model_error, step=step),
            members=partial(fitted.members, step=step),
        )

    def _draws(self, state: State, fitted: Fitted) -> dict[str, Array]:
        """Of the parameters, and of the first variable's discrepancy. Every time has the same."""
        rng = self.setup.stream(0, Use.REPORT)
        space = self.simulation.parameters
        numbers = state.memory["numbers"]
        root = np.linalg.qr(centred(numbers).T, "r") / np.sqrt(numbers.shape[1] - 1)
        drawn = numbers.mean(axis=1) + balanced_normals(rng, DRAWS, len(space)) @ root
        named = zip(space.uncertain, space.restore(drawn).T, strict=True)
        facts = {f"parameters/{name}": values for name, values in named}
        estimate = fitted.settings.get(0, Estimate({}, {}))
        draws = {
            name: np.exp(value + estimate.sds[name] * rng.standard_normal(DRAWS))
            for name, value in estimate.values.items()
        }
        if "lasting" in draws:
            total = draws["lasting"] + draws["changing"] + draws["level"]
            facts["draws/discrepancy_sd"] = np.sqrt(total)
        if "noise" in draws:
            facts["draws/noise"] = np.sqrt(draws["noise"])
        return facts

    def realisations(self, state: State) -> Realisations:
        memory = self._finished(state)[0].memory
        numbers = self.simulation.parameters.restore(memory["numbers"].T)
        return Realisations(numbers, memory["firsts"].T)


def _settings(memory: Mapping[str, Array]) -> dict[int, Estimate]:
    saved = json.loads(str(memory.get("settings", "{}")))
    return {int(variable): Estimate(**own) for variable, own in saved.items()}


HISTORY = Description(
    name="history",
    commands=("run",),
    build=History,
    takes=SIMULATOR | {"runs_per_member", "keep_members"},
    refuses=(
        IN_SPACE_ONLY,
        refuse(Feature.PRECOMPUTED, reason="history needs a model that can be run"),
        refuse(Feature.BOXCOX, reason="history cannot infer a transform. Name one."),
        refuse(Feature.PERIODS, reason="history takes no means over a period"),
        refuse(Feature.SHARED_NOISE, reason="history takes no correlated noise"),
        refuse(Feature.WHOLE_RUNS, "initial", reason="whole runs take no initial field"),
    ),
    ignores=(Ignores(options={"trust_readings"}, reason="takes every reading at its word"),),
    needs_model=True,
    looks_ahead=True,
)
