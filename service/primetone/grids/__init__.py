"""Grids of instants, their layout in memory, primes, and the interpolation kernel."""
