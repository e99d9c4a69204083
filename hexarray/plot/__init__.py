"""Pictures of images, coefficients and filter banks."""

from hexarray.plot._banks import bank_functions, bank_responses, bank_taps
from hexarray.plot._coefficients import coefficients

__all__ = ["bank_functions", "bank_responses", "bank_taps", "coefficients"]
