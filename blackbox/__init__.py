"""All that a plugin author needs: the model contract, the domains and the registry."""

from blackbox.contract import Model, SettingError
from blackbox.domain import Domain
from blackbox.grid import Axis, Grid
from blackbox.precomputed import Precomputed
from blackbox.registry import create_model

__all__ = ["Axis", "Domain", "Grid", "Model", "Precomputed", "SettingError", "create_model"]
