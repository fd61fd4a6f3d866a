"""What the filter gives its user: forecasts, smoothed maps and diagnostics."""
