"""The numerical scheme of the built-in convection-diffusion model."""
