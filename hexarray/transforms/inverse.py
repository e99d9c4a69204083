"""From any tree of coefficients back to the image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.blocks import part_of
from hexarray.engine.jobs import Output
from hexarray.engine.layout import Layout
from hexarray.engine.patch import Patch
from hexarray.engine.tiling import WHOLE, even_chunks, map_windows, plane_chunks, tile_shape
from hexarray.engine.unfolding import Unfolded
from hexarray.grids.regions import clip
from hexarray.image import DIAMOND, as_floats, box_of
from hexarray.surface import Torus, whole_surface_of
from hexarray.transforms.choice import checked_level
from hexarray.transforms.domains import ImageDomain
from hexarray.transforms.extents import level_surfaces
from hexarray.transforms.stages import Stage
from hexarray.transforms.synthesis import RoundedOnce, Synthesis
from hexarray.transforms.tree import Coefficients


def waverec(coeffs: xr.DataTree, *, level: int = 0, region: Any = None) -> xr.DataArray:
    """Rebuild an image from its coefficients, lazily if they are lazy.

    The tree holds the filters, so no wavelet is named. A NaN coefficient counts as zero.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec`, `swt`, `wavelet_packets`, `compress` or `open`, edited or not.
    level : int
        Stop at the approximation of this level, and read no finer one.
    region : optional
        Rebuild only the part in a box or polygon, as in ``image.hex.clip``.

    Returns
    -------
    xarray.DataArray
        The image, with its labels, gaps, name and attrs.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> image = hx.from_axial([[1.0, 2.0, np.nan], [4.0, 5.0, 6.0]])
    >>> coeffs = hx.wavedec(image, level=2)
    >>> hx.waverec(coeffs).values.round(9)
    array([[ 1.,  2., nan],
           [ 4.,  5.,  6.]])
    >>> hx.waverec(coeffs, level=1).hex.lattice.spacing
    2.0
    """
    tree = Coefficients.of(coeffs)
    if checked_level(level) > len(tree.stages):
        raise ValueError(f"level={level} is not in the tree, whose deepest is {len(tree.stages)}")
    if region is not None and not isinstance(tree.domain, ImageDomain):
        return clip(waverec(coeffs, level=level), region)
    node, box = _level_without_margin(tree, level)
    layout = tree.domain.layout
    if region is not None:
        node = _in_region(tree, level, node, region)
        layout = replace(Layout.of(node["valid"]), has_margin=layout.has_margin)
        box = layout.box
    valid = Patch(layout.values(node.variables["valid"]), box)

    stages = tree.stages[level:]
    inputs: list[Any] = _coefficients(tree, layout, level)
    dtype = np.result_type(*(values.dtype for values, _ in inputs))
    inputs = [Patch(values.astype(dtype, copy=False), box) for values, box in inputs]
    if tree.mode == "periodization":
        inputs = [Unfolded(values, box, Torus(box)) for values, box in inputs]
    output = Output(box, dtype, plane_chunks(valid))
    job = RoundedOnce(stages) if tree.mode == "compress" else Synthesis(stages)
    (image,) = map_windows(job, [valid, *inputs], [output], layout.dims)
    return tree.image(node, layout.variable(image.values))


def iswt(coeffs: xr.DataTree) -> xr.DataArray:
    """Rebuild an image from the coefficients of `swt`, as the mean over all shifts.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `swt`, edited or not. `waverec` takes it too, with a level or a region.

    Returns
    -------
    xarray.DataArray
        The image, with its labels, gaps, name and attrs.

    Examples
    --------
    >>> import hexarray as hx
    >>> hx.iswt(hx.swt(hx.from_axial([[1.0, 2.0, 3.0]]), level=2)).values.round(9)
    array([[1., 2., 3.]])
    """
    return waverec(coeffs)


def _level_without_margin(tree: Coefficients, level: int) -> tuple[xr.Dataset, Box]:
    """The coordinates and the box of a level, cut to its extent if it has one of its own."""
    footprint, layout = tree.nodes[0], tree.domain.layout
    if not level:
        return footprint, layout.box
    node = tree.nodes[level].drop_vars(["detail", "approx"], errors="ignore")
    if "valid" not in node.variables:
        raise ValueError(f"a reduction has dropped level_{level}/valid: rebuild the whole image")
    box = tree.checked_box(level, node.variables["valid"])
    if tree.stages[0].spread:
        shared = box & layout.box
        valid = _cut(node, layout, box, shared).variables["valid"]
        return _cut(footprint, layout, layout.box, shared).assign_coords(valid=valid), shared
    if (surface := level_surfaces(layout.surface, tree.stages)[level]) is None:
        raise ValueError(f"level {level} of this tree is no coarser globe: rebuild a finer one")
    shared = surface.trimmed(box)
    return _cut(node, layout, box, shared), shared


def _in_region(tree: Coefficients, level: int, node: xr.Dataset, region: Any) -> xr.Dataset:
    """The part of a level that holds a region, valid only inside it."""
    if level_surfaces(whole_surface_of(tree.nodes[0]), tree.stages)[level] is None:
        raise ValueError(
            "this level of a diamond is no coarser globe, so region= cannot be placed on it: "
            "transform with a bank whose dilation is 2I, or clip the diamond first"
        )
    valid, layout = clip(node["valid"], region), tree.domain.layout
    kept = list(map(layout.diamonds.index, Layout.of(valid).diamonds))
    diamonds = dict.fromkeys(layout.surface.dims[:-2], kept)
    node = _cut(node.drop_vars("valid"), layout, box_of(node), box_of(valid), diamonds)
    return node.assign_coords(valid=valid.variable)


def _cut(node: xr.Dataset, layout: Layout, box: Box, part: Box, others: Any = ()) -> xr.Dataset:
    """The coordinates of a `part` of a node, at the positions that `others` has for other dims."""
    picks = dict(zip(layout.dims[-2:], part.within(box), strict=True)) | dict(others)
    lazy = {name: part_of(one, picks) for name, one in node.coords.variables.items() if one.chunks}
    return node.drop_vars(lazy).isel(picks, missing_dims="ignore").assign_coords(lazy)


def _coefficients(tree: Coefficients, layout: Layout, level: int) -> list[Patch]:
    """The approximation, then the bands of each level deeper than `level`, finest first."""
    deepest = len(tree.stages)
    arrays: list[tuple[int, xr.Variable, tuple]] = [(deepest, tree.approx, ())]
    for depth in range(level + 1, deepest + 1):
        detail, band = tree.detail(depth)
        arrays.append((depth, detail, (band,)))

    patches = []
    for depth, variable, layers in arrays:
        box = tree.checked_box(depth, variable)
        if layout.diamonds != tree.domain.layout.diamonds:
            chosen = [tree.domain.layout.diamonds.index(one) for one in layout.diamonds]
            variable = part_of(variable, {DIAMOND: chosen})
        patches.append(Patch(as_floats(layout.values(variable, *layers)), box))
    if tree.is_packets:
        numbers = [tree.bands(depth) for depth in range(level + 1, deepest + 1)]
        patches[1:] = _rejoined(patches[1:], numbers, tree.stages[level:], layout, whole=not level)
    return patches


def _rejoined(
    levels: list[Patch],
    numbers: list[list[int]],
    stages: Sequence[Stage],
    layout: Layout,
    whole: bool,
) -> list[Patch]:
    """The details of `wavedec`, from the packets that they were split into.

    Unless the `whole` image is wanted, the packets that come from finer details are left out.
    """
    details: list[Patch] = []
    rebuilt: dict[int, Any] = {}
    for depth in reversed(range(len(levels))):
        (values, box), channels = levels[depth], len(stages[depth].analysis)
        bands = {
            number: values[..., at, :, :] for at, number in enumerate(numbers[depth])
        } | rebuilt
        parents = sorted({0, *(number // channels for number in bands)})
        family = [parent * channels + channel for parent in parents for channel in range(channels)]
        is_complete = sorted([*numbers[depth], *rebuilt]) == family[1:]
        if not is_complete or (whole and parents[-1] >= channels**depth):
            raise ValueError(
                "the bands of this tree of packets are no basis, as after a selection along them: "
                "to leave out a band, set it to zero"
            )
        details.append(Patch(np.stack([bands[number] for number in family[1:channels]], -3), box))
        parents, rebuilt = [parent for parent in parents[1:] if parent < channels**depth], {}
        if parents:
            children = [
                np.stack([bands[one * channels + n] for one in parents]) for n in range(channels)
            ]
            finer = _synthesised(stages[depth], children, box, levels[depth - 1].box, layout)
            rebuilt = dict(zip(parents, finer, strict=True))
    return details[::-1]


def _synthesised(stage: Stage, channels: list[Any], box: Box, finer: Box, layout: Layout) -> Any:
    """The packets in the box `finer`, from their `channels`, which have them along a first axis."""
    approx, details = Patch(channels[0], box), Patch(np.stack(channels[1:], -3), box)
    tile = [min(side * math.ceil(math.sqrt(stage.density)), WHOLE) for side in tile_shape(approx)]
    output = Output(finer, approx.values.dtype, even_chunks(finer, tile))
    everywhere = np.broadcast_to(True, (*approx.values.shape[:-2], *finer.shape))
    if isinstance(approx.values, da.Array):
        chunks = (*approx.values.chunks[:-2], *output.chunks)
        everywhere = da.ones(everywhere.shape, chunks=chunks, dtype=bool)
    inputs = [Patch(everywhere, finer), approx, details]
    return map_windows(Synthesis((stage,)), inputs, [output], (None, *layout.dims))[0].values
