"""MODFLOW 6 input as text: blocks of lines, and the arrays within them.

It is what flopy has written, with every array and list in its package's own file.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from blackbox.contract import Array

_CONTROLS = ("constant", "internal")


@dataclass(frozen=True)
class Block:
    """BEGIN `name` `label`, and then the `lines`. The name is in lower case."""

    name: str
    label: str
    lines: tuple[str, ...]

    @cached_property
    def text(self) -> str:
        body = "".join(f"{line}\n" for line in self.lines)
        return f"BEGIN {self.name} {self.label}\n{body}END {self.name}\n"

    @cached_property
    def arrays(self) -> dict[str, "NamedArray"]:
        """For a block of arrays. Each begins at a line that holds its name."""
        starts = [k for k, line in enumerate(self.lines) if _is_a_name(first_word(line))]
        spans = zip(starts, [*starts[1:], len(self.lines)], strict=False)
        return {first_word(self.lines[a]): NamedArray(self.lines[a:b]) for a, b in spans}

    def without(self, words: Sequence[str]) -> "Block":
        """Less the lines that begin with one of these words."""
        kept = (line for line in self.lines if not first_word(line).startswith(tuple(words)))
        return Block(self.name, self.label, tuple(kept))


@dataclass(frozen=True)
class NamedArray:
    """Its `lines` hold the name, and then one control record and its numbers for each layer."""

    lines: tuple[str, ...]

    @property
    def is_series(self) -> bool:
        return "timearrayseries" in " ".join(self.lines[:2]).lower()

    @cached_property
    def _parts(self) -> list[Array]:
        starts = [k for k, line in enumerate(self.lines) if first_word(line) in _CONTROLS]
        parts = []
        for start, stop in zip(starts, [*starts[1:], len(self.lines)], strict=True):
            words = self.lines[start].lower().split()
            if words[0] == "constant":
                parts.append(np.array([float(words[1])]))
                continue
            factor = float(words[words.index("factor") + 1]) if "factor" in words else 1.0
            numbers = " ".join(self.lines[start + 1 : stop]).split()
            parts.append((factor or 1) * np.array(numbers, float))  # a factor of 0 stands for 1
        return parts

    def values(self, size: int) -> Array:
        return np.concatenate(
            [np.broadcast_to(own, size // len(self._parts)) for own in self._parts]
        )


def array_lines(name: str, values: Array) -> tuple[str, ...]:
    return name, "INTERNAL", "\n".join(map(repr, np.ravel(values).tolist()))


def first_word(line: str) -> str:
    return line.split(None, 1)[0].lower()


def _is_a_name(word: str) -> bool:
    return word[0].isalpha() and word not in (*_CONTROLS, "timearrayseries")


def blocks_of(text: str) -> list[Block]:
    blocks = []
    heading: list[str] = []
    lines: list[str] = []
    for line in text.splitlines():
        words = line.split(None, 2)
        if not words or words[0].startswith(("#", "!", "//")):
            continue
        if words[0].lower() == "begin":
            heading = [*words[1:], ""]
            lines = []
        elif words[0].lower() == "end":
            blocks.append(Block(heading[0].lower(), heading[1].strip(), tuple(lines)))
        else:
            lines.append(line)
    return blocks


def text_of(blocks: Iterable[Block]) -> str:
    return "".join(block.text for block in blocks)


def lines_of(blocks: Iterable[Block], name: str) -> list[str]:
    return [line for block in blocks if block.name == name for line in block.lines]
