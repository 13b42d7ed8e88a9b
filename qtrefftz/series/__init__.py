"""Taylor coefficients by truncated-series arithmetic, over many cells at once."""
