"""The decimated transform, and how its levels are shared among tasks."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import NOWHERE, Box
from hexarray.engine.coasts import Neighbours
from hexarray.engine.compiler import has_dense_rows
from hexarray.engine.gaps import has_gaps
from hexarray.engine.layout import Layout
from hexarray.engine.patch import Patch
from hexarray.engine.reach import Reach
from hexarray.engine.tiling import WHOLE, map_windows, tile_shape
from hexarray.engine.unfolding import Unfolded
from hexarray.image import as_floats
from hexarray.transforms.analysis import Analysis, Step, Validity, step_of
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages
from hexarray.transforms.domains import Domain, domain_of
from hexarray.transforms.extents import Extent, stored_extents, worked_extents
from hexarray.transforms.parts import Parts
from hexarray.transforms.stages import Stage, as_matrix, rings_needed, total_dilations
from hexarray.transforms.tree import NO_OUTPUT, build_tree, mask_output, tree_outputs

# Levels share a task while their halo, on both sides together, is at most this part of a tile.
_LARGEST_HALO = 1 / 4


def wavedec(
    image: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    mode: str = "extend",
    dim: Hashable | None = None,
) -> xr.DataTree:
    """Split an image into bands of detail on ever coarser lattices.

    Parameters
    ----------
    image : xarray.DataArray
        An image, in memory or lazy. NaN is a gap.
    wavelet : str or FilterBank or pywt.Wavelet, optional
        The default is ``"hex-orth-axial"`` on hexagons, ``"sqrt7-bior"`` on H3's globe,
        ``"sqrt5-orth"`` on squares and ``"dd-3-2"`` along a dim. Without `dim`, a 1-D bank runs
        along both ``r`` and ``q``.
    level : int, optional
        The number of levels. By default as many as leave the image wider than the filters, until
        cells are 16 times as wide.
    mode : {"extend", "periodization"}
        ``"extend"`` fills gaps and the border outward from the valid cells, and keeps a margin of
        coefficients, so that any image comes back exactly. ``"periodization"`` wraps the box and
        adds no coefficient; it needs a diagonal dilation that divides the size, and no gaps.
    dim : hashable, optional
        Run a 1-D bank along this dim of any DataArray. Its steps are taken to be equal.

    Returns
    -------
    xarray.DataTree
        The nodes ``level_1`` (the finest), ``level_2``, ... each have ``detail``, with a dim
        ``band`` and the ``direction`` of each, and the coordinate ``valid``, which is false in the
        margin. The last also has ``approx``, a local mean in the image's units. ``footprint``
        describes the image.

    See Also
    --------
    waverec : The inverse.
    swt : The same without decimation.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> coeffs = hx.wavedec(hx.from_axial(np.full((64, 64), 5.0)), level=2)
    >>> coeffs["level_1"]["detail"].dims
    ('band', 'r', 'q')
    >>> approx = coeffs["level_2"]["approx"]
    >>> approx.hex.lattice.spacing, round(float(approx.mean()), 9)
    (4.0, 5.0)
    """
    domain = domain_of(image, dim)
    if mode not in ("extend", "periodization"):
        raise ValueError(f"mode={mode!r} is unknown: use 'extend' or 'periodization'")
    periodic, layout = mode == "periodization", domain.layout
    bank = choose_bank(domain, wavelet)
    stages = choose_stages(domain, bank, level)
    if periodic:
        extents = _periodic_extents(layout, stages, at_least=1 if level is None else level)
        stages = stages[: len(extents) - 1]
    else:
        extents = stored_extents(layout, stages)

    source = Patch(as_floats(layout.values(image.variable)), layout.box)
    steps = steps_of(domain, stages, periodic)
    parts = analysed(layout, source, steps, extents, periodic)
    settings = {"transform": "decimated", "mode": mode, "wavelet": bank.name or "custom"}
    return build_tree(domain, stages, parts, settings)


def analysed(
    layout: Layout,
    source: Patch,
    steps: tuple[Step, ...],
    extents: list[Extent],
    periodic: bool = False,
) -> Parts[Patch]:
    """All levels, in as few passes as fit."""
    largest, dtype = tile_shape(source), source.values.dtype
    worked = extents if periodic else worked_extents(layout, steps)
    footprint = None if periodic else _valid_if_full(source)
    inputs = [layout.unfolded(source), *([footprint] if footprint else [])]
    details: list[Patch] = []
    valid: list[Patch] = []
    while (done := len(details)) < len(steps):
        sizes = zip(largest, inputs[0].box.shape, strict=True)
        tile = [side if side < size else WHOLE for side, size in sizes]
        group = steps[done : done + (1 if periodic else _levels_in_task(steps[done:], tile))]
        own, stages = slice(done, done + len(group) + 1), [step.stage for step in group]
        tiles = tile_shapes(stages, tile)
        outputs = tree_outputs(stages, extents[own], tiles, dtype)
        # A turned tile of coefficients covers no tile of the image.
        if done or footprint or not (_keeps_axes(stages[0]) or min(tile) == WHOLE):
            outputs = replace(outputs, footprint=NO_OUTPUT)
        if own.stop <= len(steps):
            carried = mask_output(worked[own][-1].box, tiles[-1], worked[own][-1].coefficients)
            outputs = replace(outputs, approx=carried._replace(dtype=dtype), approx_valid=carried)

        if periodic:
            inputs = [
                Unfolded(inputs[0].values, inputs[0].box, layout.surface.wrapped(inputs[0].box))
            ]
        shapes = tuple(one.coefficients[0][0] if one.coefficients else None for one in worked[own])
        job = Analysis(group, tuple(extent.box for extent in worked[own]), shapes, periodic)
        results = map_windows(job, inputs, outputs.flat(), layout.dims, skip_gaps=not periodic)
        parts = Parts.of(results)
        details += parts.details
        valid += parts.valid
        footprint = parts.footprint if parts.footprint.box else footprint
        inputs = [parts.approx, parts.approx_valid]

    if footprint is None:
        output = mask_output(source.box, largest, layout.cells)
        (footprint,) = map_windows(Validity(), [source], [output], layout.dims)
    footprint = Patch(layout.within_margin(footprint.values, source.values), source.box)
    approx = parts.approx if steps else layout.owned(Patch(source.values.copy(), source.box))
    return Parts(footprint, approx, Patch(None, NOWHERE), details, valid)


def _valid_if_full(source: Patch) -> Patch | None:
    """For one image in memory with no gap, a mask that takes no memory and no time to check."""
    values, box = source
    plain = isinstance(values, np.ndarray) and values.ndim == 2 and has_dense_rows(values)
    return Patch(np.broadcast_to(True, box.shape), box) if plain and not has_gaps(values) else None


def steps_of(domain: Domain, stages: tuple[Stage, ...], periodic: bool = False) -> tuple[Step, ...]:
    """The stages with the way in which each fills gaps."""
    metric = as_matrix(domain.metric)
    return _steps(stages, domain.neighbours, metric, domain.dim is not None, periodic)


@lru_cache(maxsize=64)
def _steps(
    stages: tuple[Stage, ...], neighbours: Neighbours, metric: Any, along_dim: bool, periodic: bool
) -> tuple[Step, ...]:
    steps = []
    for stage, total in zip(stages, total_dilations(stages), strict=False):
        basis = np.array(metric) if along_dim else metric @ total.astype(float)
        rings = 0 if periodic else rings_needed(stage, neighbours)
        steps.append(step_of(stage, neighbours, rings, as_matrix(basis / abs(basis).max())))
    return tuple(steps)


def _halo(steps: Sequence[Step]) -> tuple[int, int]:
    """The rows and columns that one coefficient of the last level depends on."""
    window = Box(0, 1, 0, 1)
    for step in reversed(steps):
        window = step.window(window)
    return window.shape


def _keeps_axes(stage: Stage) -> bool:
    (q_scale, r_from_q), (q_from_r, r_scale) = stage.dilation
    return q_scale > 0 and r_scale > 0 and not (r_from_q or q_from_r)


def _levels_in_task(steps: Sequence[Step], tile: Sequence[int]) -> int:
    if min(tile) == WHOLE:
        return len(steps)
    count = 1
    while count < len(steps) and _keeps_axes(steps[count].stage):
        halos = _halo(steps[: count + 1])
        if any(halo - 1 > _LARGEST_HALO * side for halo, side in zip(halos, tile, strict=True)):
            break
        count += 1
    return count


def tile_shapes(stages: Sequence[Stage], tile: Sequence[int]) -> list[Any]:
    """Chunks shrink with the levels, so that those of one tile cover the same ground."""
    if min(tile) == WHOLE:
        return [tile] * (len(stages) + 1)
    if _keeps_axes(stages[0]):
        scales = [np.diagonal(total)[::-1] for total in total_dilations(stages)]
        rounded = -(-np.array(tile, dtype=object) // scales[-1]) * scales[-1]
        return [rounded // scale for scale in scales]
    return [tile, [math.ceil(min(tile) / math.sqrt(stages[0].density))] * 2]


def _periodic_extents(layout: Layout, stages: Sequence[Stage], at_least: int) -> list[Extent]:
    """The image's box, and that of each level whose dilation still divides the size."""
    layout.surface.wrapped(layout.box)
    boxes = [layout.box]
    for stage in stages:
        (q_scale, r_from_q), (q_from_r, r_scale) = stage.dilation
        if r_from_q or q_from_r:
            raise ValueError(
                f"mode='periodization' needs a diagonal dilation, not "
                f"{np.array(stage.dilation).tolist()}: use mode='extend'"
            )
        rows, columns = boxes[-1].shape
        if rows % r_scale or columns % q_scale:
            break
        boxes.append(Reach.touching([(0, 0)], stage.dilation)(boxes[-1]))
    if len(boxes) <= at_least:
        sides = zip(layout.dims[-2:], layout.box.shape, (r_scale, q_scale), strict=True)
        unmet = ", and ".join(
            f"{dim} has {size} cells, not a multiple of {abs(scale) ** at_least}"
            for dim, size, scale in sides
            if size % scale**at_least
        )
        raise ValueError(
            f"mode='periodization' needs sizes that divide at every level, but {unmet}: crop the "
            "image, take fewer levels, or use mode='extend'"
        )
    return list(map(Extent, boxes))
