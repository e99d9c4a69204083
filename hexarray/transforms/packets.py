"""Wavelet packets: trees in which the details are split too."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.layout import Layout
from hexarray.engine.patch import Patch
from hexarray.engine.sparse import require_few_blocks
from hexarray.engine.tiling import map_windows, tile_shape
from hexarray.image import as_floats
from hexarray.memory import require_memory
from hexarray.transforms.analysis import Analysis, Step
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages
from hexarray.transforms.decimated import analysed, steps_of, tile_shapes
from hexarray.transforms.domains import domain_of
from hexarray.transforms.extents import Extent, stored_extents, worked_extents
from hexarray.transforms.parts import Parts
from hexarray.transforms.stages import Stage, level_boxes
from hexarray.transforms.tree import NO_OUTPUT, build_tree, tree_outputs

# Each level multiplies the bands and their margins, so a deeper tree must be asked for.
_DEFAULT_BANDS = 64


def wavelet_packets(
    image: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    basis: str = "full",
    dim: Hashable | None = None,
) -> xr.DataTree:
    """Split an image into narrow bands, by transforming its details as well as its approximation.

    Parameters
    ----------
    image, wavelet, dim
        As in `wavedec`.
    level : int, optional
        The number of splits. By default those of `wavedec`, until there are 64 bands.
    basis : {"full", "best"}
        ``"best"`` splits a detail only where that lowers the Shannon entropy of its valid
        coefficients (Coifman and Wickerhauser 1992). All slices share one basis, and choosing it
        takes a pass over a lazy image.

    Returns
    -------
    xarray.DataTree
        As from `wavedec`, for `waverec`, `threshold` and `save`. Each level has the bands that
        are not split further, which may be none. Band ``b`` of a bank with ``n`` channels splits
        into the bands ``n * b`` to ``n * b + n - 1`` of the next level.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> stripes = hx.from_axial(np.tile(np.sin(2.3 * np.arange(64)), (64, 1)))
    >>> packets = hx.wavelet_packets(stripes, level=2)
    >>> packets["level_2"]["detail"].sizes["band"]
    15
    >>> bool(abs(hx.waverec(packets) - stripes).max() < 1e-12)
    True
    """
    domain = domain_of(image, dim)
    if not isinstance(basis, str) or basis not in ("full", "best"):
        raise ValueError(f"basis={basis!r} is unknown: use 'full' or 'best'")
    bank, layout = choose_bank(domain, wavelet), domain.layout
    stages = choose_stages(domain, bank, level)
    channels = len(stages[0].analysis) if stages else 1
    if level is None:
        stages = stages[: max(1, int(math.log(_DEFAULT_BANDS + 0.5, channels)))]
    source = Patch(as_floats(layout.values(image.variable)), layout.box)
    _require_room(source, stages)

    steps, extents = steps_of(domain, stages), stored_extents(layout, stages)
    parts = analysed(layout, source, steps, extents)
    levels = _all_packets(layout, source, steps, extents)
    split = [range(channels**depth) for depth in range(len(stages))]
    if basis == "best":
        split = _best_splits(levels, parts.valid, channels)  # type: ignore[assignment]
    details, bands = [], []
    for (values, box), parents, finer in zip(levels, split, [*split[1:], [0]], strict=False):
        children = {
            parent * channels + channel for parent in parents for channel in range(channels)
        }
        bands.append(tuple(sorted(children.difference(finer))))
        details.append(Patch(np.moveaxis(values[list(bands[-1])], 0, -3), box))
    settings = {"transform": "packets", "mode": "extend", "wavelet": bank.name or "custom"}
    return build_tree(domain, stages, replace(parts, details=details), settings, bands)


def _require_room(source: Patch, stages: tuple[Stage, ...]) -> None:
    require_few_blocks(getattr(source.values, "npartitions", 1), "clip it to one part")
    rows, columns = map(min, tile_shape(source), source.box.shape)
    slices = math.prod(getattr(source.values, "chunksize", source.values.shape)[:-2])
    boxes = level_boxes(stages, Box(0, rows, 0, columns))[1:]
    cells = sum(len(stages[0].analysis) ** depth * box.size for depth, box in enumerate(boxes, 1))
    require_memory(
        2 * cells * slices * source.values.itemsize,
        f"{len(stages)} levels of packets with their margins",
        "take fewer levels, or give the image smaller chunks with .chunk()",
    )


def _all_packets(
    layout: Layout, source: Patch, steps: tuple[Step, ...], stored: list[Extent]
) -> list[Patch]:
    """Every packet of each level, along a first axis."""
    worked, levels = worked_extents(layout, steps), []
    finer: Any = layout.unfolded(source)
    for depth, step in enumerate(steps):
        own, dims = worked[depth : depth + 2], (*[None] * (depth > 0), *layout.dims)
        tiles = tile_shapes([step.stage], tile_shape(finer))
        outputs = tree_outputs([step.stage], own, tiles, source.values.dtype)
        outputs = replace(outputs, footprint=NO_OUTPUT, valid=[NO_OUTPUT])
        job = Analysis((step,), (own[0].box, own[1].box), (None, None))
        parts = Parts.of(map_windows(job, [finer], outputs.flat(), dims))
        bands = np.concatenate([parts.approx.values[..., None, :, :], parts.details[0].values], -3)
        bands = np.moveaxis(bands, -3, int(depth > 0))
        bands = bands.reshape(-1, *bands.shape[2:]) if depth else bands
        if isinstance(bands, da.Array):
            bands = bands.rechunk({0: -1})
        finer = Patch(bands, own[1].box)
        levels.append(finer.cropped(stored[depth + 1].box))
    return levels


def _best_splits(levels: list[Patch], valid: Sequence[Patch], channels: int) -> list[list[int]]:
    """The packets that are split, for the image and each level but the last."""
    sums = [
        _energy_sums(level.values, mask.values) for level, mask in zip(levels, valid, strict=True)
    ]
    energies, moments = zip(*dask.compute(*sums), strict=True) if sums else ((), ())
    worth_it, best = [], None
    for depth in reversed(range(len(levels))):
        energy = np.where(energies[depth] > 0, energies[depth], 1)
        entropy = np.log(energy) - moments[depth] / energy
        if best is not None:
            # The entropy of the children together, from their shares and their own entropies.
            parts = energies[depth + 1].reshape(-1, channels)
            shares = parts / np.maximum(parts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
            mixed = (shares * (best.reshape(shares.shape) - _log(shares))).sum(axis=1)
            worth_it.append((mixed < entropy - 1e-9) & (energies[depth] > 0))
            entropy = np.where(worth_it[-1], mixed, entropy)
        best = entropy
    split = [[0]]
    for is_worth in reversed(worth_it):
        children = (
            parent * channels + channel for parent in split[-1] for channel in range(channels)
        )
        # The approximation is always split, so that the tree has its levels.
        split.append([child for child in children if not child or is_worth[child]])
    return split


def _energy_sums(packets: Any, valid: Any) -> tuple[Any, Any]:
    """For each packet, the sums of ``c²`` and of ``c² log c²`` over its valid coefficients."""
    squares = np.where(valid & (packets == packets), packets, 0).astype(float) ** 2
    cells = tuple(range(1, squares.ndim))
    return squares.sum(axis=cells), (squares * _log(squares)).sum(axis=cells)


def _log(values: Any) -> Any:
    return np.log(np.where(values > 0, values, 1))
