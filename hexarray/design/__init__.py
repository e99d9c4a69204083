"""Tools that measure and design filter banks, on bare arrays."""

from hexarray.design._cascade import cascade, equivalent_filter, frequency_response
from hexarray.design._duals import dual_lowpass
from hexarray.design._gains import level_gains
from hexarray.design._moments import sum_rules, vanishing_moments
from hexarray.design._optimize import Optimum, optimize_smoothness
from hexarray.design._reconstruction import reconstruction_residual
from hexarray.design._smoothness import condition_e, sobolev_exponent
from hexarray.design._spectral import maximally_flat_product, spectral_factor
from hexarray.design._squares import sum_of_squares
from hexarray.design._symmetry import Symmetry, symmetry

__all__ = [
    "Optimum",
    "Symmetry",
    "cascade",
    "condition_e",
    "dual_lowpass",
    "equivalent_filter",
    "frequency_response",
    "level_gains",
    "maximally_flat_product",
    "optimize_smoothness",
    "reconstruction_residual",
    "sobolev_exponent",
    "spectral_factor",
    "sum_of_squares",
    "sum_rules",
    "symmetry",
    "vanishing_moments",
]
