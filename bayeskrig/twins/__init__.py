"""Simulated cases with a known truth."""

from bayeskrig.twins.cases import Twin, make_twin
from bayeskrig.twins.designs import KINDS as _RECIPES

KINDS = tuple(_RECIPES)
__all__ = ["KINDS", "Twin", "make_twin"]
