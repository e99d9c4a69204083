"""Applying a function of a cell's surroundings to an image."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import DTypeLike

from hexarray.box import Box
from hexarray.engine.gaps import blank, has_gaps, mark_valid
from hexarray.engine.graph import reader_of
from hexarray.engine.layout import Layout, with_values
from hexarray.engine.passes import again
from hexarray.engine.patch import Patch, clear
from hexarray.engine.tiling import CACHE_CELLS, Output, map_windows, pieces, plane_chunks
from hexarray.image import DIAMOND, lattice_of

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
    """

    box: Box
    source: Patch
    has_gaps: bool
    others: list[Patch]
    parameters: list[Any]


def apply(
    function: Callable[..., Any],
    image: xr.DataArray,
    *others: xr.DataArray,
    halo: int,
    dtypes: Sequence[DTypeLike] | None = None,
    parameters: Sequence[xr.DataArray | float] = (),
    cells: int = CACHE_CELLS,
    streaming: bool = False,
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

    Returns
    -------
    list of xarray.DataArray
        The results, with the labels, chunks, name and attrs of `image`.
    """
    layout = Layout.of(image)
    box = layout.box
    sources = [_unrepeated(aligned(one, image), layout) for one in (image, *others)]
    lazy = [source for source in sources if not isinstance(source.values, np.ndarray)]
    chunks = plane_chunks(lazy[0] if lazy and not layout.seams else Patch(None, box))
    sources = [_repeated(layout.surrounded(one, box.grown(halo)), layout) for one in sources]
    numbers = [per_slice(value, image, layout) for value in parameters]
    sources = [Patch(read_after(values, numbers), window) for values, window in sources]
    sources += [Patch(values, _ONE_CELL) for values in numbers]
    outputs = [Output(box, np.dtype(dtype), chunks) for dtype in dtypes or [image.dtype]]
    kind = _Streaming if streaming else _Local
    job = kind(function, halo, 1 + len(others), len(parameters), max(cells, (8 * halo) ** 2))
    results = map_windows(job, sources, outputs, layout.dims)
    return [with_values(image, layout.variable(_owned(one, layout))) for one in results]


def _owned(result: Patch, layout: Layout) -> Any:
    """The values of `Layout.owned`. A new array in memory needs a change only along its rim."""
    if not (layout.seams and isinstance(result.values, np.ndarray)):
        return layout.owned(result).values
    for strip in result.box.without(layout.seams.body):
        result.write(layout.owned(result.cropped(strip)))
    return result.values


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
            mark_valid(source, Patch.empty(window, bool))  # says where the infinity is


def read_after(values: Any, numbers: Sequence[Any]) -> Any:
    """`again`, for `map_windows`: its tasks read a store themselves, once they have `numbers`."""
    is_store = isinstance(values, da.Array) and reader_of(values)
    return values if is_store else again(values, numbers, values.ndim - 2)


def aligned(other: xr.DataArray, image: xr.DataArray) -> xr.Variable:
    """The values of `other`, which must have the lattice and the labels of `image`."""
    if other is not image:
        if lattice_of(other) != lattice_of(image):
            raise ValueError(
                f"the images lie on different lattices, {lattice_of(image)} and "
                f"{lattice_of(other)}: put them on one, as with from_raster(like=...)"
            )
        if extra := set(other.dims) - set(image.dims):
            raise ValueError(f"the image lacks the dims {extra} of its companion: select from it")
        _require_same_labels(other, image)
    return other.variable


def _unrepeated(variable: xr.Variable, layout: Layout) -> Patch:
    """One slice along each batch dim that a companion lacks, so that its seams are sewn once."""
    if variable.dims == layout.dims:
        return Patch(variable.data, layout.box)
    sizes = dict(zip(layout.dims, layout.sizes, strict=True))
    lacking = dict.fromkeys(sizes.keys() - {DIAMOND, *variable.dims}, 1)
    return Patch(replace(layout, sizes=(*(sizes | lacking).values(),)).values(variable), layout.box)


def _repeated(source: Patch, layout: Layout) -> Patch:
    shape = (*layout.sizes[:-2], *source.box.shape)
    if source.values.shape == shape:
        return source
    return Patch(np.broadcast_to(source.values, shape), source.box)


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
