"""Multiscale image processing on hexagonal grids."""
