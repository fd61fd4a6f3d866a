"""The parameters of a MODFLOW model: each is the log of a factor on the values in its files."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from blackbox.contract import Array, Parameters
from blackbox.errors import InputError
from blackbox.models.modflow.reading import Files, Package
from blackbox.models.modflow.text import Block, array_lines


class Target(NamedTuple):
    """A kind of package, and its arrays. With none, it is the first value in each row of a list."""

    kind: str
    arrays: tuple[str, ...] = ()


TARGETS = {
    "log_k": Target("npf", ("k", "k22")),
    "log_k33": Target("npf", ("k33",)),
    "log_ss": Target("sto", ("ss",)),
    "log_sy": Target("sto", ("sy",)),
    "log_recharge": Target("rch"),
    "log_pumping": Target("wel"),
    "log_porosity": Target("mst", ("porosity",)),
    "log_decay": Target("mst", ("decay", "decay_sorbed")),
    "log_sorption": Target("mst", ("distcoef",)),
    "log_dispersivity": Target("dsp", ("alh", "alv", "ath1", "ath2", "atv")),
    "log_diffusion": Target("dsp", ("diffc",)),
    "log_source": Target("src"),
}


def parameter_names(files: Files) -> tuple[str, ...]:
    """Those that would have an effect: for all layers, and for each with its number after."""
    layers = range(1, files.shape[0] + 1) if files.shape[0] > 1 else ()
    names = [name for name, target in TARGETS.items() if _is_there(files, target)]
    return (*names, *(f"{name}_{layer}" for name in names for layer in layers))


def _is_there(files: Files, target: Target) -> bool:
    packages = files.of_kind(target.kind)
    if not target.arrays or target.kind == "npf":  # K33 is K unless it is given
        return bool(packages)
    return any(
        files.grid_array(own, name) is not None for own in packages for name in target.arrays
    )


@dataclass(frozen=True)
class Factors:
    """For each parameter that is given, its factor in every cell."""

    files: Files
    each: Mapping[str, Array]

    @classmethod
    def of(cls, files: Files, parameters: Parameters) -> "Factors":
        logs: dict[str, Array] = {}
        for name, given in parameters.items():
            if np.shape(given) not in ((), files.cells.shape):
                raise InputError(f"{name} must be a number, or have the shape {files.cells.shape}")
            values = np.nan_to_num(np.broadcast_to(given, files.cells.shape)).reshape(files.shape)
            if name not in TARGETS:
                name, _, layer = name.rpartition("_")
                chosen = np.arange(1, len(values) + 1) == int(layer)
                values = values * chosen.reshape(-1, *[1] * (values.ndim - 1))
            logs[name] = logs.get(name, 0) + values.ravel()
        return cls(files, {name: np.exp(values) for name, values in logs.items()})

    def applied(self, package: Package, block: Block) -> Block:
        for name, factor in self.each.items():
            target = TARGETS[name]
            if target.kind != package.kind:
                continue
            if target.arrays and block.name == "griddata":
                block = self._on_grid(package, block, target, factor)
            elif not target.arrays and block.name == "period":
                by_arrays = self.files.has_option(package, "readasarrays")
                scale = self._on_recharge if by_arrays else self._on_list
                block = scale(package, block, name, factor)
        return block

    def _on_grid(self, package: Package, block: Block, target: Target, factor: Array) -> Block:
        """A K22 or K33 that is a ratio to K, or is not given, follows K."""
        size = self.files.size
        names = [name for name in target.arrays if name in block.arrays]
        if self.files.has_option(package, "k22overk"):
            names = [name for name in names if name != "k22"]
        changed = {name: block.arrays[name].values(size) * factor for name in names}
        if target.arrays == ("k33",) and not names:
            own = self.files.grid_array(package, "k")
            changed["k33"] = own * self.each.get("log_k", 1) * factor  # type: ignore[operator]
        return _with_arrays(block, changed)

    def _on_recharge(self, package: Package, block: Block, name: str, factor: Array) -> Block:
        """Each column takes the factor of its highest active cell."""
        if "recharge" not in block.arrays:
            return block
        if block.arrays["recharge"].is_series:
            raise InputError(f"{name} cannot scale {package.file}, which uses a series in time")
        layers = self.files.shape[0]
        highest = self.files.cells.active.reshape(layers, -1).argmax(axis=0)
        columns = factor.reshape(layers, -1)[highest, np.arange(len(highest))]
        values = block.arrays["recharge"].values(len(columns))
        return _with_arrays(block, {"recharge": values * columns})

    def _on_list(self, package: Package, block: Block, name: str, factor: Array) -> Block:
        lines = []
        column = len(self.files.shape)
        for line in block.lines:
            words = line.split(None, column + 1)
            try:
                value = float(words[column])
            except ValueError:
                raise InputError(
                    f"{name} cannot scale {package.file}, which uses a series in time"
                ) from None
            words[column] = repr(value * float(factor[self.files.cell_of(words)]))
            lines.append(" ".join(words))
        return Block(block.name, block.label, tuple(lines))


def _with_arrays(block: Block, changed: Mapping[str, Array]) -> Block:
    parts = {name: own.lines for name, own in block.arrays.items()}
    parts |= {name: array_lines(name, values) for name, values in changed.items()}
    return Block(block.name, block.label, tuple(line for own in parts.values() for line in own))
