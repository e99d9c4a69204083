"""Tools that measure and design filter banks, on bare arrays."""

from hexarray.design._gains import level_gains
from hexarray.design._reconstruction import reconstruction_residual

__all__ = ["level_gains", "reconstruction_residual"]
