"""Ways to apply W⁻¹, with W = R + nugget × D the covariance of the readings over σ²."""
