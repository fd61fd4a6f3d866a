"""Any model with the CSDMS Basic Model Interface."""

from blackbox.models.bmi.model import Bmi

__all__ = ["Bmi"]
