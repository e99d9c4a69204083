"""Which slots each level of a transform has.

A plane's levels are boxes. A globe is transformed diamond by diamond, each unfolded with its
neighbours around it, and a level keeps the coefficients that rebuild the diamond: a margin that
repeats the neighbours' work, and makes the inverse exact for any bank.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from hexarray.box import Box
from hexarray.engine.layout import Layout, cells_of
from hexarray.engine.unfolding import Shapes
from hexarray.parallelogram import IDENTITY, Band, Parallelogram
from hexarray.surface import Surface
from hexarray.transforms.analysis import Step
from hexarray.transforms.stages import Stage, level_boxes, support

DiamondShapes = tuple[Shapes, ...] | None


class Extent(NamedTuple):
    """The box of a level, and in each diamond the slots of its coefficients and of its cells."""

    box: Box
    coefficients: DiamondShapes = None
    cells: DiamondShapes = None


def stored_extents(layout: Layout, stages: tuple[Stage, ...]) -> list[Extent]:
    """The extent of the image, and of each level in its tree."""
    return _stored(
        layout.box, layout.outline, layout.surface, layout.diamonds, stages, layout.cells
    )


def level_surfaces(surface: Surface, stages: Sequence[Stage]) -> list[Surface | None]:
    """The surface of the image and of each level, or None where a level is no coarser globe."""
    surfaces: list[Surface | None] = [surface]
    for stage in stages:
        surfaces.append(surfaces[-1] and surfaces[-1].coarser(stage.step))
    return surfaces


@lru_cache(maxsize=64)
def worked_extents(layout: Layout, steps: tuple[Step, ...]) -> list[Extent]:
    """Where the image and each approximation must be known, to give the levels after it."""
    stages = tuple(step.stage for step in steps)
    stored = stored_extents(layout, stages)
    if (outline := layout.outline) is None:
        return stored
    facets = layout.surface.facets(0, _EVERYWHERE) + layout.surface.facets(5, _EVERYWHERE)
    limits = level_boxes(stages, Box.around([layout.box, *(one.shape.box for one in facets)]))
    shapes = _shapes(outline, stages)
    # A coefficient that stands for a cell sees all that fills its gaps. One in the margin only has
    # to agree with the rest, so it needs no more than its taps reach.
    cells = reduce(Parallelogram.before, (stage.step for stage in stages), outline)
    shape, worked, extent = shapes[-1], [stored[-1]], stored[-1].box & cells.box
    for depth, step in reversed(list(enumerate(steps))):
        cells = _read_by(cells, shapes[depth], step.offsets(step.rings))
        shape = _read_by(shape, cells, step.offsets(0))
        extent = Box.around([stored[depth].box, step.window(extent)])
        box = Box.around([extent, step.stage.reads(worked[-1].box)])
        worked.append(Extent(box & shape.box & limits[depth], ((shape,),) * len(layout.diamonds)))
    return worked[::-1]


_EVERYWHERE = Box(-(2**62), 2**62, -(2**62), 2**62)


@lru_cache(maxsize=64)
def _stored(
    box: Box,
    outline: Parallelogram | None,
    surface: Surface,
    diamonds: tuple[int, ...],
    stages: tuple[Stage, ...],
    cells: DiamondShapes,
) -> list[Extent]:
    boxes = level_boxes(stages, box)
    if outline is None:
        return list(map(Extent, boxes))
    extents = [Extent(box, cells, cells)]
    levels = zip(boxes, _shapes(outline, stages), level_surfaces(surface, stages), strict=True)
    for level_box, shape, level in [*levels][1:]:
        own = cells_of(level, diamonds) if level else None
        extents.append(Extent(level_box & shape.box, ((shape,),) * len(diamonds), own))
    return extents


def _shapes(outline: Parallelogram, stages: Sequence[Stage]) -> list[Parallelogram]:
    """A diamond, and for each level the coefficients that may rebuild it."""
    shapes = [outline]
    for stage in stages:
        shapes.append(shapes[-1].before(stage.step, support(stage.synthesis_taps)))
    return shapes


def _read_by(coarse: Parallelogram, fine: Parallelogram, offsets: np.ndarray) -> Parallelogram:
    """`fine`, widened to the cells at `offsets` from the coefficients in `coarse`.

    The bands of all levels measure in the same steps, which `Parallelogram.before` keeps.
    """
    moved = Parallelogram(
        *(Band(*band[:2], *wider[2:]) for band, wider in zip(fine, coarse, strict=True))
    ).before(IDENTITY, -offsets)
    return Parallelogram(
        *(
            band._replace(low=min(band.low, read.low), high=max(band.high, read.high))
            for band, read in zip(fine, moved, strict=True)
        )
    )
