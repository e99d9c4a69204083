"""The decimated transform, and how its levels are shared among tasks."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from hexarray.box import NOWHERE, Box
from hexarray.engine.compiler import has_dense_rows
from hexarray.engine.gaps import has_gaps
from hexarray.engine.layout import Layout
from hexarray.engine.outside import wrapped
from hexarray.engine.patch import Patch
from hexarray.engine.reach import Reach
from hexarray.engine.tiling import WHOLE, Output, even_chunks, map_windows, tile_shape
from hexarray.image import as_floats
from hexarray.transforms.analysis import Analysis, Step, Validity, step_of
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages
from hexarray.transforms.frames import Frame, frame_of
from hexarray.transforms.stages import Stage, as_matrix, level_boxes, rings_needed, total_dilations
from hexarray.transforms.tree import Level, build_tree, owned_levels, tree_outputs

_MASK = np.dtype(bool)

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
    wavelet : str or FilterBank, optional
        The default is ``"hex-orth-axial"`` on hexagons, ``"sqrt5-orth"`` on squares and
        ``"dd-3-2"`` along a dim. Without `dim`, a 1-D bank runs along both ``r`` and ``q``.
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
        ``band``, and the coordinate ``valid``, which is false in the margin. The last also has
        ``approx``, a local mean in the image's units. ``footprint`` describes the image.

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
    frame = frame_of(image, dim)
    if mode not in ("extend", "periodization"):
        raise ValueError(f"mode={mode!r} is unknown: use 'extend' or 'periodization'")
    periodic, layout = mode == "periodization", frame.layout
    bank = choose_bank(frame, wavelet)
    stages = choose_stages(frame, bank, level)
    if periodic:
        boxes = _periodic_boxes(layout, stages, at_least=1 if level is None else level)
        stages = stages[: len(boxes) - 1]
    else:
        boxes = level_boxes(stages, layout.box)

    source = Patch(as_floats(layout.values(image.variable)), layout.box)
    steps = _steps(frame, stages, periodic)
    valid, levels, approx = _analyse(layout, source, steps, boxes, periodic)
    valid, levels = layout.owned(valid), owned_levels(levels, layout)
    settings = {"transform": "decimated", "mode": mode, "wavelet": bank.name or "custom"}
    return build_tree(frame, stages, valid, levels, approx, settings)


def _analyse(
    layout: Layout, source: Patch, steps: list[Step], boxes: list[Box], periodic: bool
) -> tuple[Patch, list[Level], Patch]:
    """The image's ``valid``, the levels and the approximation, in as few passes as fit."""
    largest = (WHOLE, WHOLE) if layout.seams else tile_shape(source)
    levels: list[Level] = []
    footprint = [] if periodic or layout.seams else _valid_if_full(source)
    inputs = [source, *footprint]
    while len(levels) < len(steps):
        done = len(levels)
        tile = [
            side if side < size else WHOLE
            for side, size in zip(largest, boxes[done].shape, strict=True)
        ]
        group = tuple(steps[done : done + (1 if periodic else _levels_in_task(steps[done:], tile))])
        own = boxes[done : done + len(group) + 1]
        finer, *outputs = _outputs(group, own, source.values.dtype, tile)
        if not (done or footprint) and (_keeps_axes(group[0].stage) or min(tile) == WHOLE):
            outputs.append(finer)

        if periodic:
            inputs = [wrapped(inputs[0], _window(group, own[-1], own[:-1]))]
        elif layout.seams:
            inputs = [layout.surrounded(source, _window(group, own[-1], own[:-1]))]
            own = level_boxes(tuple(step.stage for step in group), inputs[0].box)
        job = Analysis(group, tuple(own), allows_gaps=not periodic)
        approx, *rest = map_windows(job, inputs, outputs, layout.dims, skip_gaps=not periodic)
        levels += map(Level, rest[::2], rest[1::2])
        footprint += rest[2 * len(group) :]
        inputs = [approx, levels[-1].valid]

    if not footprint:  # a turned tile of coefficients covers no tile of the image
        output = Output(source.box, _MASK, even_chunks(source.box, largest))
        footprint = map_windows(Validity(), [source], [output], layout.dims)
    return footprint[0], levels, inputs[0] if steps else Patch(source.values.copy(), source.box)


def _valid_if_full(source: Patch) -> list[Patch]:
    """For one image in memory with no gap, a mask that takes no memory and no time to check."""
    values, box = source
    plain = isinstance(values, np.ndarray) and values.ndim == 2 and has_dense_rows(values)
    return [Patch(np.broadcast_to(True, box.shape), box)] if plain and not has_gaps(values) else []


def _steps(frame: Frame, stages: tuple[Stage, ...], periodic: bool) -> list[Step]:
    steps = []
    for stage, total in zip(stages, total_dilations(stages), strict=False):
        basis = frame.metric @ total.astype(float) if frame.dim is None else frame.metric
        rings = 0 if periodic else rings_needed(stage, frame.neighbours)
        steps.append(step_of(stage, frame.neighbours, rings, as_matrix(basis / abs(basis).max())))
    return steps


def _window(steps: Sequence[Step], coarsest: Box, finer: Sequence[Box]) -> Box:
    """What the `steps` read to compute the box `coarsest`, and the boxes `finer` on the way."""
    window = coarsest
    for step, box in zip(reversed(steps), reversed(finer), strict=True):
        window = Box.around([box, step.window(window)])
    return window


def _keeps_axes(stage: Stage) -> bool:
    (q_scale, r_from_q), (q_from_r, r_scale) = stage.dilation
    return q_scale > 0 and r_scale > 0 and not (r_from_q or q_from_r)


def _levels_in_task(steps: Sequence[Step], tile: Sequence[int]) -> int:
    if min(tile) == WHOLE:
        return len(steps)
    count = 1
    while count < len(steps) and _keeps_axes(steps[count].stage):
        halos = _window(steps[: count + 1], Box(0, 1, 0, 1), [NOWHERE] * (count + 1)).shape
        if any(halo - 1 > _LARGEST_HALO * side for halo, side in zip(halos, tile, strict=True)):
            break
        count += 1
    return count


def _outputs(
    steps: Sequence[Step], boxes: Sequence[Box], dtype: np.dtype, tile: Sequence[int]
) -> list[Output]:
    """The finer ``valid``, the approximation, and each level's bands and ``valid``.

    Chunks shrink with the levels, so that those of one tile cover the same ground.
    """
    stages = [step.stage for step in steps]
    if min(tile) == WHOLE:
        shapes = [tile] * len(boxes)
    elif _keeps_axes(stages[0]):
        scales = [np.diagonal(total)[::-1] for total in total_dilations(stages)]
        rounded = -(-np.array(tile, dtype=object) // scales[-1]) * scales[-1]
        shapes = [rounded // scale for scale in scales]
    else:
        shapes = [tile, [math.ceil(min(tile) / math.sqrt(stages[0].density))] * 2]
    return tree_outputs(stages, boxes, list(map(even_chunks, boxes, shapes)), dtype)


def _periodic_boxes(layout: Layout, stages: Sequence[Stage], at_least: int) -> list[Box]:
    """The image's box, and that of each level whose dilation still divides the size."""
    if layout.seams:
        raise ValueError("a globe has seams and does not wrap: use mode='extend'")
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
    return boxes
