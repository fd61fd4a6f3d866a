"""Running the simulation from any state, or whole; and writing it back with fitted parameters."""

import os
import re
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError, nearest_hint
from blackbox.models.modflow.factors import Factors, parameter_names
from blackbox.models.modflow.reading import VARIABLES, Files, Package, find_program, read_simulation
from blackbox.models.modflow.text import text_of
from blackbox.models.modflow.window import Window, output_file
from blackbox.models.whole_run import WholeRun
from blackbox.processes import run_program
from blackbox.variables import Variable

# Packages with a state of their own, which a restart from the heads would lose.
_STATEFUL = {
    "lak": "lakes",
    "uzf": "the unsaturated zone",
    "maw": "multi-aquifer wells",
    "csub": "compaction",
    "ist": "an immobile domain",
    "sft": "transport in streams",
    "lkt": "transport in lakes",
    "mwt": "transport in wells",
    "uzt": "transport in the unsaturated zone",
}
_DRY = 1e29  # and beyond, in either sign: a dry or an inactive cell
_INSTANT = 1e-6  # of the first time step
_HEADER = 52  # bytes before each layer of a binary output


class Modflow6:
    """`path` is the folder of mfsim.nam. It gives the domain, the first state and the times.

    The first `variable` is "concentration" if there is a transport model, and else "head".
    """

    in_process = True  # the program is a process of its own already
    brings_its_domain = True

    def __init__(
        self,
        domain: Domain | None = None,
        *,
        path: str | os.PathLike[str],
        executable: str = "mf6",
        variable: str | None = None,
        timeout: float | None = None,
        folder: Path | str = ".",
    ) -> None:
        if timeout is not None and not timeout > 0:
            raise InputError("timeout must be a positive number of seconds")
        self.path = Path(folder, path).resolve()
        self.program = find_program(executable, Path(folder))
        self.timeout = timeout
        self.files = files = read_simulation(self.path)
        self.domain = files.cells
        if domain is not None and not np.array_equal(domain.points, self.domain.points):
            raise InputError("modflow6 takes its cells from its own files. Leave the domain out.")
        self.timing = files.timing
        self.parameter_names = parameter_names(files)
        models = {VARIABLES[model]: model for model in sorted(files.name_files, reverse=True)}
        if variable is not None and variable not in models:
            raise InputError(f"there is no variable {variable!r}. {nearest_hint(variable, models)}")
        self._models = dict(sorted(models.items(), key=lambda pair: pair[0] != variable))
        self.variables = {name: self._variable(model) for name, model in self._models.items()}
        self.fixed = _held_throughout(files, next(iter(self._models.values())))

    def _variable(self, model: str) -> Variable:
        first = self.files.grid_array(self.files.of_kind("ic", model)[0], "strt")
        assert first is not None
        return Variable(initial=self._wet(model, first))

    def _wet(self, model: str, values: Array) -> Array:
        """A dry cell has its head at its bottom, and holds nothing."""
        dry = self.files.bottoms if model == "gwf" else 0.0
        return np.where(np.abs(values) < _DRY, values, dry).reshape(self.domain.shape)

    @property
    def whole_run(self) -> WholeRun:
        files = self.files
        named = [
            f"{_STATEFUL[own.kind]} ({own.file})" for own in files.packages if own.kind in _STATEFUL
        ]
        options = {"sfr": ("storage",), "npf": ("tvk6",), "sto": ("tvs6",)}
        for own in files.packages:
            words = options.get(own.kind, ())
            named += [
                f"{word.upper()} ({own.file})" for word in words if files.has_option(own, word)
            ]
        run = WholeRun(self._through)
        run.obstacle = f"a restart would lose the state of {', '.join(named)}" if named else None
        return run

    def __call__(self, state: Any, start: float, stop: float, parameters: Parameters) -> Any:
        given = {self._models[name]: values for name, values in state.items()}
        moved = self._run(
            Window(self.files, max(float(start), 0.0), self._settled([stop])), given, parameters
        )
        return {name: fields[0] for name, fields in moved.items()}

    def _settled(self, times: Any) -> Array:
        """A steady first period is solved at time 0, by a step of next to no length."""
        instant = _INSTANT * self.files.steps[0, 0] if self.timing.starts_steady else 0.0
        return np.where(np.equal(times, 0), instant, times)

    def _through(self, times: Array, parameters: Parameters) -> dict[str, Array]:
        times = self._settled(times)
        moved = self._run(Window(self.files, 0.0, times[times > 0]), {}, parameters)
        begun = int(np.sum(times <= 0))
        firsts: Any = {name: own.initial for name, own in self.variables.items()}
        return {name: np.array([firsts[name]] * begun + own) for name, own in moved.items()}

    def verify(self, state: Any, start: float, stop: float, parameters: Parameters) -> None:
        """A factor that cannot be applied is refused before any run."""
        whole = Window(self.files, 0.0, np.array([self.timing.end]))
        whole.texts({}, Factors.of(self.files, parameters))

    def _run(
        self, window: Window, state: Mapping[str, Array], parameters: Parameters
    ) -> dict[str, list[Array]]:
        with tempfile.TemporaryDirectory(prefix="member-") as scratch:
            directory = Path(scratch)
            _write(directory, window.texts(state, Factors.of(self.files, parameters)))
            problem, said = run_program([self.program], directory, self.timeout)
            if problem or "Normal termination" not in said:
                raise RuntimeError(f"MODFLOW {problem or 'stopped'}. It said: {_complaint(said)}")
            found = {}
            for name, model in self._models.items():
                size = self.files.size // self.files.shape[0]
                layers = np.fromfile(
                    directory / output_file(model), [("", f"V{_HEADER}"), ("values", "f8", (size,))]
                )
                fields = layers["values"].reshape(len(window.times), -1)
                found[name] = [self._wet(model, values) for values in fields]
            return found

    def export(
        self,
        result: Any,
        folder: str | os.PathLike[str],
        *,
        realisations: int = 0,
        parameters: Mapping[str, Any] | None = None,
        seed: int = 0,
    ) -> list[Path]:
        """Write the calibrated simulation, and some drawn from the posterior, as new folders.

        Args:
            result: What `assimilate` gave for this model.
            folder: They go in here, as `calibrated`, `realisation-1` and so on.
            realisations: How many to draw from the posterior.
            parameters: Those of the run. Only the ones that are known numbers or arrays are used.
            seed: Every random number comes from this seed.

        Returns:
            The folders that were written.

        Raises:
            InputError: If one of them exists already, or would lie inside the simulation's own.
        """
        if realisations < 0:
            raise InputError("the number of realisations cannot be negative")
        target = Path(folder).resolve()
        if target.is_relative_to(self.path):
            raise InputError(f"{folder} is inside the simulation's own folder. Choose another.")
        names = ["calibrated", *(f"realisation-{k + 1}" for k in range(realisations))]
        paths = [target / name for name in names]
        for path in filter(Path.exists, paths):
            raise InputError(f"{path} exists already. Remove it, or choose another folder.")
        known = {
            name: value
            for name, value in (parameters or {}).items()
            if np.asarray(value).dtype.kind in "fiu"
        }
        draws = _posterior(result, self.parameter_names, np.random.default_rng(seed))
        for path, drawn in zip(paths, draws, strict=False):
            _write(path, self._scaled(Factors.of(self.files, known | drawn)))
        return paths

    def _scaled(self, factors: Factors) -> dict[str, str]:
        """The user's own simulation, with all its periods and its output."""
        packages = {own.file: own for own in self.files.packages}
        return {
            file: text_of(
                factors.applied(packages.get(file, Package("", "", file)), b) for b in own
            )
            for file, own in self.files.blocks.items()
        }


def _write(directory: Path, texts: Mapping[str, str]) -> None:
    for name, text in texts.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_text(text, "utf-8")


def _complaint(said: str) -> str:
    """From its error report on, if it made one."""
    start = re.search(r"ERROR REPORT|Simulation convergence failure", said)
    return " ".join(said[start.start() if start else -400 :].split())


def _held_throughout(files: Files, model: str) -> Array:
    """The cells whose head or concentration is imposed in every period."""
    held = np.zeros(files.size, bool)
    for package in files.of_kind("chd" if model == "gwf" else "cnc"):
        periods = [own for own in files.blocks[package.file] if own.name == "period"]
        if periods and periods[0].label == "1":
            cells = ({files.cell_of(line.split()) for line in own.lines} for own in periods)
            held[sorted(set.intersection(*cells))] = True
    return held


def _posterior(
    result: Any, names: tuple[str, ...], rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """The parameters' mean, then the members, and then as many mixtures of those as are wanted."""
    members = {}
    if "realisations" in result.children:
        members = {name: own.values for name, own in result["realisations"].data_vars.items()}
    elif "posterior" in result.children:
        last = result["sensors"]["reading_time"].values.max()
        draws = result["posterior"].to_dataset().sel(time=last)
        members = {name: draws[name].values.ravel() for name in names if name in draws}
    if not members or members.keys() - set(names):
        raise InputError("this result has no fitted parameters of this MODFLOW model")
    means = {name: own.mean(axis=0) for name, own in members.items()}
    yield means
    count = len(next(iter(members.values())))
    for k in rng.permutation(count):
        yield {name: own[k] for name, own in members.items()}
    while True:
        weights = rng.standard_normal(count) / np.sqrt(count - 1)
        yield {n: means[n] + np.tensordot(weights, own - means[n], 1) for n, own in members.items()}
