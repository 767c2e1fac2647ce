"""Which grids to sample: moduli, shifts and their cost. Nothing here knows a signal."""
