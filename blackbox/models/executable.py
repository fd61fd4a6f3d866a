"""Any program as a model. It is run from an argument list, and never through a shell."""

import os
import shutil
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.domains.domain import Domain
from blackbox.errors import InputError
from blackbox.models.field_files import SUFFIXES, read_field, write_field
from blackbox.models.template import fill, placeholders, read_template, write_filled
from blackbox.models.whole_run import WholeRun
from blackbox.processes import run_program
from blackbox.variables import Variable

_OWN = {"start", "stop", "duration", "input", "output", "folder", "nodes", "nx", "ny", "nz"}


class Executable:
    """Each run gets a new directory, with the field in `input`, the filled `templates`
    (name in that directory: template file) and copies of `files`. It must leave `output` there.

    For a model with variables, `input` and `output` map each one's name to its file. A variable
    that is only worked out needs no input. `arrays` does the same for parameters that are fields.

    With `whole_run`, the program starts from its own first state. It gets no input but the
    {{times}}, and its output has a field for each.

    Paths are relative to `folder`. Run directories are made in `workdir`, by default the system's
    place for temporary files, and removed afterwards unless `keep` is set.
    """

    in_process = True  # the program is a process of its own already

    def __init__(
        self,
        domain: Domain,
        *,
        command: Sequence[str],
        input: str | Mapping[str, str] = "input.npy",
        output: str | Mapping[str, str] = "output.npy",
        arrays: Mapping[str, str] | None = None,
        variable: str = "field",
        templates: Mapping[str, str] | None = None,
        files: Sequence[str] = (),
        bounds: Mapping[str, Sequence[float]] | None = None,
        timeout: float | None = None,
        workdir: str | None = None,
        keep: bool = False,
        whole_run: bool = False,
        folder: Path | str = ".",
    ) -> None:
        if isinstance(command, str) or not command or not all(isinstance(w, str) for w in command):
            raise InputError('command must be a list of words, such as ["./flow", "{{stop}}"]')
        if not isinstance(templates, Mapping | None) or isinstance(files, str):
            raise InputError(
                'templates must be like { "run.in" = "run.template" }, and files a list'
            )
        if timeout is not None and not timeout > 0:
            raise InputError("timeout must be a positive number of seconds")
        self.domain, self.folder, self.variable = domain, Path(folder).resolve(), variable
        self.input, self.output, self.timeout, self.keep = input, output, timeout, keep
        self.arrays = dict(arrays or {})
        self.whole_run = WholeRun(self._through) if whole_run else None
        if whole_run:
            input = {}
        elif isinstance(input, str) != isinstance(output, str):
            raise InputError('input and output must both be one file, or both like { h = "h.npy" }')
        self._inputs = {variable: input} if isinstance(input, str) else dict(input)
        self._outputs = {variable: output} if isinstance(output, str) else dict(output)
        self._exchanged = [*self._inputs.values(), *self._outputs.values(), *self.arrays.values()]
        if not isinstance(output, str):
            self.variables = {name: Variable() for name in output}
        self.workdir = None if workdir is None else self.folder / workdir
        self.templates = {
            name: read_template(self.folder / t) for name, t in (templates or {}).items()
        }
        self.files = [self.folder / name for name in files]
        self.bounds = {name: tuple(limits) for name, limits in (bounds or {}).items()}
        self._check_files()
        local = {*self._exchanged, *self.templates, *(path.name for path in self.files)}
        self.command = [self._program(command[0])] + [
            str(self.folder / word) if word not in local and self._is_file(word) else word
            for word in command[1:]
        ]
        used = set().union(*map(placeholders, [*command, *self.templates.values()]))
        used -= {"times", "count"} if whole_run else set()
        self.parameter_names = self.required = tuple(sorted(used - _OWN | self.arrays.keys()))

    def _is_file(self, word: str) -> bool:
        return len(word) < 200 and "{{" not in word and (self.folder / word).is_file()

    def _check_files(self) -> None:
        for name in (*self._exchanged, *self.templates):
            if Path(name).is_absolute() or ".." in Path(name).parts:
                raise InputError(f"{name!r} must be a name inside the run's own directory")
        for name in self._exchanged:
            if Path(name).suffix not in SUFFIXES:
                raise InputError(f"the field file {name!r} must end in {', '.join(SUFFIXES)}")
        if set(map(Path, self._inputs.values())) & set(map(Path, self._outputs.values())):
            raise InputError("input and output must differ, or a run that did nothing would pass")
        written = [Path(name) for name in (*self._inputs.values(), *self.arrays.values())]
        unshared = [Path(name) for name in self._outputs.values() if Path(name).suffix != ".nc"]
        if len(set(written + unshared)) < len(written + unshared):
            raise InputError("each array needs a file of its own, except in NetCDF output")
        for name in self._inputs.keys() - self._outputs.keys():
            raise InputError(f"the variable {name!r} is in input, so output needs a file for it")
        for path in self.files:
            if not path.exists():
                raise InputError(f"{path}, named in files, does not exist")

    def _program(self, name: str) -> str:
        """Windows users leave the suffix out, so `./transport` also finds `transport.exe`."""
        system_suffixes = [s.lower() for s in os.environ.get("PATHEXT", "").split(";") if s]
        spellings = [name + suffix for suffix in (*system_suffixes, "", ".exe")]
        places = [str(self.folder / spelling) for spelling in spellings] + spellings
        found = next(filter(None, map(shutil.which, places)), None)
        if found is None:
            raise InputError(
                f"the program {name!r} is neither in {self.folder} nor on the PATH, "
                "or is not executable"
            )
        return str(Path(found).absolute())

    def _state(self, field: Any) -> dict[str, Array]:
        if isinstance(self.output, str):
            if isinstance(field, Mapping):
                raise InputError(
                    "with variables, input and output must name a file for each, like "
                    f'{{ {next(iter(field))} = "first.npy" }}'
                )
            return {self.variable: field}
        if field.keys() != self._outputs.keys():
            raise InputError(
                f"the variables are {', '.join(field)}, but output has {', '.join(self._outputs)}"
            )
        return dict(field)

    def __call__(self, field: Any, start: float, stop: float, parameters: Parameters) -> Any:
        state = self._state(field)
        clock = {"start": float(start), "stop": float(stop), "duration": float(stop - start)}
        return self._launch(
            state, {name: own.shape for name, own in state.items()}, clock, parameters
        )

    def _through(self, times: Array, parameters: Parameters) -> Any:
        first, last = times[[0, -1]].tolist()
        clock = {"start": first, "stop": last, "duration": last - first, "count": len(times)}
        listed = " ".join(map(repr, times.tolist()))
        shapes = dict.fromkeys(self._outputs, (len(times), *self.domain.shape))
        return self._launch({}, shapes, clock | {"times": listed}, parameters)

    def _launch(
        self,
        state: Mapping[str, Array],
        shapes: Mapping[str, tuple[int, ...]],
        clock: Mapping[str, object],
        parameters: Parameters,
    ) -> Any:
        """One run, which must write arrays of those `shapes`."""
        numbers = {name: own for name, own in parameters.items() if name not in self.arrays}
        for name in (name for name, value in numbers.items() if np.ndim(value)):
            raise InputError(f'{name} is an array. Give it a file: arrays = {{ {name} = "a.npy" }}')
        values: dict[str, object] = {
            **{name: float(value) for name, value in numbers.items()},
            **self.arrays,
            **dict(zip(("nx", "ny", "nz"), reversed(self.domain.shape), strict=False)),
            **clock,
            **{
                "input": self.input,
                "output": self.output,
                "folder": self.folder,
                "nodes": len(self.domain.points),
            },
        }
        if self.workdir:
            self.workdir.mkdir(parents=True, exist_ok=True)
        directory = Path(tempfile.mkdtemp(prefix="member-", dir=self.workdir))
        try:
            self._prepare(directory, values)
            for name, file in self._inputs.items():
                write_field(directory / file, state[name], self.domain, name)
            for name, file in self.arrays.items():
                shape = np.shape(parameters[name]) or self.domain.shape
                write_field(
                    directory / file, np.broadcast_to(parameters[name], shape), self.domain, name
                )
            said = self._run(directory, [fill(word, values) for word in self.command])
            found = {name: self._read(directory, name, shapes[name], said) for name in shapes}
            return found[self.variable] if isinstance(self.output, str) else found
        finally:
            if not self.keep:
                shutil.rmtree(directory, ignore_errors=True)

    def _read(self, directory: Path, name: str, shape: tuple[int, ...], said: str) -> Array:
        file = self._outputs[name]
        try:
            return read_field(directory / file, self.domain, name, shape)
        except FileNotFoundError:
            raise RuntimeError(f"the program wrote no {file}{said}") from None
        except (OSError, ValueError, EOFError, TypeError) as error:
            raise RuntimeError(f"cannot read {file}: {error}{said}") from None

    def _prepare(self, directory: Path, values: Mapping[str, object]) -> None:
        for path in self.files:
            if path.is_dir():
                shutil.copytree(path, directory / path.name)
            else:
                shutil.copy2(path, directory)
        for name, text in self.templates.items():
            write_filled(directory / name, text, values)
        for name in self._exchanged:
            (directory / name).parent.mkdir(parents=True, exist_ok=True)
            (directory / name).unlink(missing_ok=True)  # a copied file may be an old output

    def _run(self, directory: Path, command: list[str]) -> str:
        """Returns the end of what the program printed, for a message."""
        problem, tail = run_program(command, directory, self.timeout)
        said = (f". It said: {tail}" if tail else "") + (f" (see {directory})" if self.keep else "")
        if problem:
            raise RuntimeError(f"{Path(command[0]).name} {problem}{said}")
        return said
