"""Applying a function of a cell's surroundings to an image."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.gaps import blank, has_gaps, mark_valid, refuse_infinities
from hexarray.engine.graph import reader_of
from hexarray.engine.layout import Layout, with_values
from hexarray.engine.passes import again
from hexarray.engine.patch import Patch, clear
from hexarray.engine.tiling import CACHE_CELLS, map_windows, pieces, plane_chunks
from hexarray.image import DIAMOND
from hexarray.memory import require_memory
from hexarray.place import require_same_place

_ONE_CELL = Box(0, 1, 0, 1)


class Tile(NamedTuple):
    """What a local function is given.

    Attributes
    ----------
    box : Box
        The cells to compute.
    source : Patch
        The image in that box grown by the halo, with gaps beyond the image. Never write to it.
    has_gaps : bool
        Whether `source` has a NaN.
    others : list of Patch
        The other images, in the same box as `source`.
    parameters : list
        This slice's value of each parameter: a number, or a vector if it has a dim of its own.
    diamond : int or None
        In a `Pass`, the position of the tile's diamond, which is 0 on a plane.
    """

    box: Box
    source: Patch
    has_gaps: bool
    others: list[Patch]
    parameters: list[Any]
    diamond: int | None = None


def apply(
    function: Callable[..., Any],
    image: xr.DataArray,
    *others: xr.DataArray,
    halo: int,
    dtypes: Sequence[DTypeLike] | None = None,
    parameters: Sequence[xr.DataArray | float] = (),
    cells: int = CACHE_CELLS,
    streaming: bool = False,
    one_tile: bool = False,
) -> list[xr.DataArray]:
    """Call ``function(tile, *targets)`` on pieces of an image, lazily if anything is lazy.

    The function writes every cell of each target, a `Patch` of ``tile.box``. Where the image has
    a gap, the results then get one too; infinities are refused. In an image of booleans or
    integers, zero stands beyond the border, and a window of zeros must give zeros.

    Parameters
    ----------
    function : callable
        A picklable function whose result at a cell depends on cells up to `halo` labels away.
    image, *others : xarray.DataArray
        Images with the same labels. The others may lack batch dims.
    halo : int
        The width of the surroundings.
    dtypes : sequence of dtype, optional
        One for each result. By default there is one result, with the dtype of `image`.
    parameters : sequence of xarray.DataArray or float
        Numbers that may differ from slice to slice of the batch dims, and may be lazy.
    cells : int
        The size of the pieces.
    streaming : bool
        For a function that goes through memory once, and does all by itself. Its piece is a whole
        chunk, whose `Tile.source` is not padded and may always have gaps. It writes the gaps of
        its results, and returns whether it met an infinity.
    one_tile : bool
        Whether an image in memory must stay whole, rather than be shared among threads.

    Returns
    -------
    list of xarray.DataArray
        The results, with the labels, chunks, name and attrs of `image`.
    """
    layout = Layout.of(image)
    box = layout.box
    require_memory(
        16 * (1 + len(others)) * (2 * halo + 1) ** 2,
        f"surroundings that are {halo:,} cells wide",
        "lengths count cells, so divide one on the map by the lattice's spacing",
    )
    sources = [Patch(layout.values(aligned(one, image)), box) for one in (image, *others)]
    lazy = [source for source in sources if not isinstance(source.values, np.ndarray)]
    chunks = plane_chunks(lazy[0] if lazy else Patch(None, box))
    numbers = [per_slice(value, image, layout) for value in parameters]
    inputs = [
        layout.unfolded(Patch(read_after(one.values, numbers, layout), box)) for one in sources
    ]
    inputs += [Patch(values, _ONE_CELL) for values in numbers]
    outputs = [layout.output(dtype, chunks) for dtype in dtypes or [image.dtype]]
    kind = _Streaming if streaming else _Local
    job = kind(function, halo, 1 + len(others), len(parameters), max(cells, (8 * halo) ** 2))
    results = map_windows(job, inputs, outputs, layout.dims, one_tile=one_tile)
    kept = (layout.within_margin(one.values, sources[0].values) for one in results)
    return [with_values(image, layout.variable(values)) for values in kept]


@dataclass(frozen=True)
class _Local:
    function: Callable[..., Any]
    halo: int
    images: int
    parameters: int
    cells: int

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        return [boxes[0].grown(self.halo)] * self.images + [_ONE_CELL] * self.parameters

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        parameters = [values[..., 0, 0][()] for values, _ in sources[self.images :]]
        for box in pieces(targets[0].box, self.halo, self.cells):
            window = box.grown(self.halo)
            source, *others = (Patch(one.read(window), window) for one in sources[: self.images])
            parts = [target.cropped(box) for target in targets]
            if not has_gaps(source.values):
                self.function(Tile(box, source, False, others, parameters), *parts)
                continue
            valid = Patch.empty(box, bool)
            mark_valid(source, valid)
            if not valid.values.any():
                clear(parts)
                continue
            self.function(Tile(box, source, True, others, parameters), *parts)
            for part in parts:
                blank(part, valid)


class _Streaming(_Local):
    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        parameters = [values[..., 0, 0][()] for values, _ in sources[self.images :]]
        box = targets[0].box
        window = box.grown(self.halo) & sources[0].box
        source, *others = (Patch(one.read(window), window) for one in sources[: self.images])
        if self.function(Tile(box, source, True, others, parameters), *targets):
            refuse_infinities(source)


def read_after(values: Any, numbers: Sequence[Any], layout: Layout) -> Any:
    """`again`, for `map_windows`: its tasks read a store themselves, once they have `numbers`."""
    is_store = isinstance(values, da.Array) and reader_of(values)
    return values if is_store else again(values, numbers, layout.batch_axes)


def aligned(other: xr.DataArray, image: xr.DataArray) -> xr.Variable:
    """The values of `other`, which must have the place and the labels of `image`."""
    if other is not image:
        require_same_place(image, other)
        if extra := set(other.dims) - set(image.dims):
            raise ValueError(f"the image lacks the dims {extra} of its companion: select from it")
        _require_same_labels(other, image)
    return other.variable


def per_slice(value: xr.DataArray | float, image: xr.DataArray, layout: Layout) -> Any:
    """A parameter with the axes ``(*batch, *own, r, q)``, repeated along any that it lacks."""
    array = value if isinstance(value, xr.DataArray) else xr.DataArray(value)
    if spatial := {DIAMOND, "r", "q"} & set(array.dims):
        raise ValueError(f"expected one value for each image, not values along {sorted(spatial)}")
    _require_same_labels(array, image)
    own_dims = [dim for dim in array.dims if dim not in image.dims]
    return layout.values(array.variable.set_dims((*array.dims, "r", "q")), *own_dims)


def _require_same_labels(other: xr.DataArray, image: xr.DataArray) -> None:
    for dim in set(other.dims) & set(image.dims):
        labelled = dim in other.indexes and dim in image.indexes
        differ = labelled and not other.indexes[dim].equals(image.indexes[dim])
        if differ or other.sizes[dim] != image.sizes[dim]:
            raise ValueError(
                f"the labels of {dim!r} differ between the image and its companion: align them "
                "first, with xarray.align or companion.reindex_like(image)"
            )
