"""Pictures of images, coefficients and filter banks."""

from hexarray.plot._coefficients import coefficients
from hexarray.plot.banks import bank_functions, bank_responses, bank_taps

__all__ = ["bank_functions", "bank_responses", "bank_taps", "coefficients"]
