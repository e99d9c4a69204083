"""Multiscale transforms of images, and what is done with their coefficients."""
