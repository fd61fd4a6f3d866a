"""The input files of one run: a stretch of the simulation, from a given state."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blackbox.contract import Array
from blackbox.models.modflow.factors import Factors
from blackbox.models.modflow.reading import Files, Package
from blackbox.models.modflow.text import Block, array_lines, lines_of, text_of

# In these packages a period changes only what it names. In the others it replaces the last.
_CUMULATIVE = ("sfr", "maw", "lak", "uzf", "sft", "mwt", "lkt", "uzt")
_PRINTING = ("print_", "save_", "obs6", "export_", "budget", "stage", "package_conv", "csv_")
_DROPPED = ("obs6", "oc6")


def output_file(model: str) -> str:
    return f"bayeskrig.{model}.bin"


@dataclass(frozen=True)
class Window:
    """From the `start`, saving the state at each of the `times`, which are all later.

    Each time step is made a stress period of its own, so that a run can stop anywhere.
    """

    files: Files
    start: float
    times: Array

    @cached_property
    def _ends(self) -> Array:
        """Those of the steps: the simulation's own, and the times."""
        own = self.files.steps[:, 0]
        slack = 1e-9 * own[-1]
        near = np.abs(own[:, None] - self.times).min(axis=1) < slack
        inside = (own > self.start + slack) & (own < self.times[-1])
        return np.union1d(own[inside & ~near], self.times)

    @cached_property
    def _periods(self) -> list[int]:
        """The simulation's own period that each step is in."""
        ends, periods = self.files.steps.T
        middles = self._ends - np.diff(self._ends, prepend=self.start) / 2
        return [int(p) for p in periods[np.minimum(np.searchsorted(ends, middles), len(ends) - 1)]]

    def texts(self, state: Mapping[str, Array], factors: Factors) -> dict[str, str]:
        """`state` has the first values for each kind of model that is not to use its own."""
        files = self.files
        packages = {own.file: own for own in files.packages}
        made = {"mfsim.nam": self._quiet(files.blocks["mfsim.nam"], "continue")}
        made[files.tdis] = self._timing()
        for model, file in files.name_files.items():
            made[file] = self._name_file(model, files.blocks[file])
            made[f"bayeskrig.{model}.oc"] = self._output_control(model)
        for file, blocks in files.blocks.items():
            package = packages.get(file, Package(file.rpartition(".")[2].lower(), "", file))
            if file in made or f"{package.kind}6" in _DROPPED:
                continue
            if package.kind == "ic" and package.model in state:
                made[file] = [Block("griddata", "", array_lines("strt", state[package.model]))]
            else:
                own = self._in_window(package, self._quiet(blocks))
                made[file] = [factors.applied(package, block) for block in own]
        return {file: text_of(blocks) for file, blocks in made.items()}

    def _quiet(self, blocks: Sequence[Block], *more: str) -> list[Block]:
        """Without the options that only write something."""
        words = (*_PRINTING, *more)
        return [own.without(words) if own.name == "options" else own for own in blocks]

    def _timing(self) -> list[Block]:
        blocks = self.files.blocks[self.files.tdis]
        options = Block("options", "", tuple(lines_of(blocks, "options")))
        lengths = np.diff(self._ends, prepend=self.start).tolist()
        return [
            options.without(["ats6", "start_date_time"]),
            Block("dimensions", "", (f"NPER {len(lengths)}",)),
            Block("perioddata", "", tuple(f"{length!r} 1 1" for length in lengths)),
        ]

    def _name_file(self, model: str, blocks: Sequence[Block]) -> list[Block]:
        listed = Block("packages", "", tuple(lines_of(blocks, "packages"))).without(_DROPPED)
        listed = Block("packages", "", (*listed.lines, f"OC6 bayeskrig.{model}.oc"))
        options = [own for own in self._quiet(blocks, "list") if own.name == "options"]
        return [*options, listed]

    def _output_control(self, model: str) -> list[Block]:
        what = "HEAD" if model == "gwf" else "CONCENTRATION"
        wanted = np.isin(self._ends, self.times).tolist()
        periods = (
            Block("period", str(number), (f"SAVE {what} LAST",) * saved)
            for number, saved in enumerate(wanted, 1)
        )
        return [Block("options", "", (f"{what} FILEOUT {output_file(model)}",)), *periods]

    def _in_window(self, package: Package, blocks: Sequence[Block]) -> Iterator[Block]:
        """With its periods renumbered, and its series in time counted from the start."""
        periods = {int(own.label): own for own in blocks if own.name == "period"}
        for block in blocks:
            if block.name == "timeseries":
                rows = (line.split(None, 1) for line in block.lines)
                lines = (f"{float(time) - self.start!r} {rest}" for time, rest in rows)
                yield Block(block.name, "", tuple(lines))
            elif block.name == "time":
                yield Block(block.name, repr(float(block.label) - self.start), block.lines)
            elif block.name != "period":
                yield block
        last = 0
        for number, period in enumerate(self._periods, 1):
            due = [periods[own] for own in sorted(periods) if last < own <= period]
            if due:
                yield Block("period", str(number), self._merged(package, due))
            last = period

    def _merged(self, package: Package, due: Sequence[Block]) -> tuple[str, ...]:
        """The lines that leave the package as these periods would, one after another."""
        if package.kind in _CUMULATIVE:
            return tuple(line for block in due for line in block.lines)
        if package.model and self.files.has_option(package, "readasarrays"):
            arrays = {name: own for block in due for name, own in block.arrays.items()}
            return tuple(line for own in arrays.values() for line in own.lines)
        if package.kind == "sto":
            return next((block.lines for block in reversed(due) if block.lines), ())
        return due[-1].lines
