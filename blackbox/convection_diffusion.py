"""The entry point of an install that was made before the models had a folder."""

from blackbox.models.convection_diffusion import ConvectionDiffusion

__all__ = ["ConvectionDiffusion"]
