"""Filter banks: the catalog, and the constructions behind it."""

from hexarray.banks._bank import FilterBank
from hexarray.banks._blocks import block_bank, rotational_block
from hexarray.banks._catalog import filter_bank, list_banks
from hexarray.banks._completion import (
    apply_degree_one_factors,
    cohen_schlenker_bank,
    parametric_dual,
)
from hexarray.banks._filter import Filter
from hexarray.banks._framelets import dual_framelet_bank, framelet_bank
from hexarray.banks._frames import idealized_highpasses, spline_frame, tight_frame
from hexarray.banks._hex_blocks import (
    allen_block,
    axial_block,
    dense_axial_bank,
    hex_block_bank,
    orthogonal_hex_block,
)
from hexarray.banks._lifting import lifting_bank, ring_filter
from hexarray.banks._quincunx import box_spline, mcclellan, quincunx_bank
from hexarray.banks._sqrt5 import orthogonal_sqrt5_block, sqrt5_bank

__all__ = [
    "Filter",
    "FilterBank",
    "allen_block",
    "apply_degree_one_factors",
    "axial_block",
    "block_bank",
    "box_spline",
    "cohen_schlenker_bank",
    "dense_axial_bank",
    "dual_framelet_bank",
    "filter_bank",
    "framelet_bank",
    "hex_block_bank",
    "idealized_highpasses",
    "lifting_bank",
    "list_banks",
    "mcclellan",
    "orthogonal_hex_block",
    "orthogonal_sqrt5_block",
    "parametric_dual",
    "quincunx_bank",
    "ring_filter",
    "rotational_block",
    "spline_frame",
    "sqrt5_bank",
    "tight_frame",
]
