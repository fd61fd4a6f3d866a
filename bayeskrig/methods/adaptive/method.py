"""The adaptive filter. `Adaptive.assimilate` follows the numbered equations of docs/filter.md."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from bayeskrig.kriging.data import Readings
from bayeskrig.methods.adaptive.knowledge import Context, Knowledge
from bayeskrig.methods.adaptive.memory import Memory
from bayeskrig.methods.adaptive.migration import is_first_format, migrated
from bayeskrig.methods.adaptive.modelling import model
from bayeskrig.methods.adaptive.output import diagnostics, smoother
from bayeskrig.methods.adaptive.output.ahead import Forecaster, with_forecasts_scored
from bayeskrig.methods.adaptive.round import Round, remembered
from bayeskrig.methods.adaptive.simulated.field import balanced_normals
from bayeskrig.methods.setup import Setup, Use
from bayeskrig.methods.state import Method, Observations, Realisations, State
from blackbox.contract import Array


class Adaptive(Method):
    """The smoother revises each map with `lag` later times. `reserved` runs are left unused."""

    def __init__(self, setup: Setup, lag: int = 0, reserved: int = 0) -> None:
        self.context = Context.of(setup, reserved)
        self.lag = lag
        self._latest: tuple[Mapping[str, Array], Forecaster] | None = None

    def assimilate(
        self, last: Forecaster, time: float, readings: Readings, step: int
    ) -> tuple[Knowledge, list[Round]]:
        """Take in one time's readings. They make a round for each variable that is read."""
        each = self.context.setup.transforms.readings(readings)
        rounds = [Round.of(last.knowledge, time, own) for own in each]
        kriged = [new.krige() for new in rounds]  # (1) and (2)
        modelled = model(rounds, kriged, last.branches, step)  # (3) to (9)
        rounds = list(map(Round.scored, rounds, kriged, modelled))  # (10)
        tracks = [new.learned() for new in rounds]  # (11) and (12)
        return remembered(rounds, tracks).pulled(), rounds  # (13)

    def start(self) -> State:
        simulation = self.context.setup.simulation
        if simulation is None or simulation.initial is None:
            return State()
        memory = Memory(time=simulation.initial.time, simulated=self.context.filter.from_priors())
        return State(memory.time, memory=memory.saved())

    def resumed(self, state: State, earlier: Iterable[Observations]) -> State:
        if not is_first_format(state.memory):
            return state
        return replace(state, memory=migrated(self.context, state, earlier).saved())

    def step(self, state: State, observations: Observations) -> State:
        setup = self.context.setup
        time = observations.time
        last = self._forecaster(state, time)
        rng = setup.stream(state.steps, Use.REPORT)
        if not len(observations.readings):
            expected = last.at(time, keep=self.lag > 0)
            described = diagnostics.describe(expected, time, state.steps, rng)
            return replace(described, memory=state.memory, forecast=described.map)

        knowledge, rounds = self.assimilate(last, time, observations.readings, state.steps)
        expected = last.before(rounds[0]) if state.memory else last.knowledge
        knowledge = with_forecasts_scored(knowledge, expected, rounds)  # (14)
        knowledge, revised = smoother.remember(knowledge, self.lag)
        diagnostics.warn_of_surprises(last.knowledge, knowledge, rounds[0])
        saved = knowledge.memory.saved()
        self._latest = (saved, Forecaster(knowledge, state.steps + 1))
        described = diagnostics.describe(knowledge, time, state.steps + 1, rng)
        facts = diagnostics.of_rounds(rounds, knowledge)
        return replace(
            described,
            memory=saved,
            forecast=expected.map(time) if state.memory else None,
            diagnostics={**described.diagnostics, **facts, **revised},
        )

    def realisations(self, state: State) -> Realisations | None:
        knowledge = self._forecaster(state, state.time).knowledge
        if knowledge.memory.simulated is None:
            return None
        own = knowledge.simulated_map.state
        space = self.context.filter.simulation.parameters
        z = balanced_normals(
            self.context.setup.stream(0, Use.MEMBERS), own.field.members, len(own.root)
        )
        numbers = space.restore((own.coefficients + z @ own.root.T)[:, : len(space)])
        return Realisations(numbers, own.field.mean + z @ own.field.slopes.T + own.field.spread.T)

    def _forecaster(self, state: State, time: float) -> Forecaster:
        """It keeps factors and runs that the memory alone would have to make again."""
        if self._latest is None or self._latest[0] is not state.memory:
            memory = Memory.loaded(state.memory) if state.memory else Memory(time=time)
            self._latest = (
                state.memory,
                Forecaster(Knowledge.of(self.context, memory), state.steps),
            )
        return self._latest[1]
