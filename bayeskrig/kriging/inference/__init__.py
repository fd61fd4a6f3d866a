"""From readings to the posterior of the covariance's parameters."""
