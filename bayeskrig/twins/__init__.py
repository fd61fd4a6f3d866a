"""Simulated cases with a known truth, and the experiment of the paper."""

from pathlib import Path

from bayeskrig.twins.cases import Twin, make_twin
from bayeskrig.twins.recipes import KINDS as _RECIPES

KINDS = tuple(_RECIPES)
__all__ = ["KINDS", "Twin", "make_twin", "reproduce_paper"]


def reproduce_paper(folder: Path, *, seed: int = 1) -> str:
    """Write the paper's figures and errors.csv. Returns the table of errors as text."""
    from bayeskrig.twins.paper import reproduce  # only this needs matplotlib

    return reproduce(folder, seed)
