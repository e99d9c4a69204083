"""Computing a window of an output from a window of an input. Private: it may change at any time.

`apply` runs a local function on an image, and `map_windows` is the tiling beneath it. A `Stencil`
does the arithmetic of every linear filter, and `kernel` compiles what is not linear.
"""

from hexarray.box import Box
from hexarray.engine.compiler import inlined, kernel, least, most, row, shifted
from hexarray.engine.components import Components, keep_components, label_components
from hexarray.engine.gaps import CellError, has_gaps, mark_valid
from hexarray.engine.graph import readable_array
from hexarray.engine.jobs import Output
from hexarray.engine.layout import Layout, with_values
from hexarray.engine.local import Tile, apply
from hexarray.engine.marker import Marker
from hexarray.engine.passes import is_large
from hexarray.engine.patch import Patch, gap_value
from hexarray.engine.slices import map_slices, seam_links
from hexarray.engine.statistics import (
    count_and_mean,
    histogram,
    mean_of,
    quantiles,
    summarise,
    value_counts,
    value_range,
)
from hexarray.engine.stencil import Stencil, scratch_rows
from hexarray.engine.surveys import Pass
from hexarray.engine.tiling import map_windows
from hexarray.engine.vectors import BLOCK_BYTES, cell_bytes, eight_bytes, prefetch, weighted_sums
from hexarray.image import as_floats, batch_dims, box_of, is_image, lattice_of
from hexarray.lattice import NEIGHBOURS, steps_away
from hexarray.memory import require_memory

__all__ = [
    "BLOCK_BYTES",
    "NEIGHBOURS",
    "Box",
    "CellError",
    "Components",
    "Layout",
    "Marker",
    "Output",
    "Pass",
    "Patch",
    "Stencil",
    "Tile",
    "apply",
    "as_floats",
    "batch_dims",
    "box_of",
    "cell_bytes",
    "count_and_mean",
    "eight_bytes",
    "gap_value",
    "has_gaps",
    "histogram",
    "inlined",
    "is_image",
    "is_large",
    "keep_components",
    "kernel",
    "label_components",
    "lattice_of",
    "least",
    "map_slices",
    "map_windows",
    "mark_valid",
    "mean_of",
    "most",
    "prefetch",
    "quantiles",
    "readable_array",
    "require_memory",
    "row",
    "scratch_rows",
    "seam_links",
    "shifted",
    "steps_away",
    "summarise",
    "value_counts",
    "value_range",
    "weighted_sums",
    "with_values",
]
