"""The undecimated transform: every level stays on the image's lattice."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import xarray as xr

from hexarray.box import NOWHERE, Box
from hexarray.engine.coasts import Neighbours, ring_window, rings_round
from hexarray.engine.jobs import StackJob
from hexarray.engine.masks import alike, planned
from hexarray.engine.patch import Patch
from hexarray.engine.program import Program
from hexarray.engine.tiling import map_windows, tile_shape
from hexarray.image import as_floats
from hexarray.memory import require_memory
from hexarray.transforms.analysis import TreePlan, blank_unneeded, needed_masks, scanned
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages
from hexarray.transforms.domains import Domain, domain_of
from hexarray.transforms.extents import stored_extents
from hexarray.transforms.parts import Parts
from hexarray.transforms.stages import Stage, level_boxes, rings_needed, undecimated
from hexarray.transforms.tree import build_tree, tree_outputs


def swt(
    image: xr.DataArray,
    wavelet: Wavelet = None,
    *,
    level: int | None = None,
    dim: Hashable | None = None,
) -> xr.DataTree:
    """Split an image into bands of detail that all stay on its lattice.

    Away from gaps, a shifted image gives shifted coefficients. Gaps and the border are filled
    once, and level ``j`` spreads the taps by the dilation to the power ``j - 1``.

    Parameters
    ----------
    image, wavelet, level, dim
        As in `wavedec`. The image may have any size.

    Returns
    -------
    xarray.DataTree
        As from `wavedec`. Each level has the margin that the inverse needs, and ``valid`` is true
        on the image's valid cells.

    See Also
    --------
    iswt : The inverse.
    mra : One image for each scale.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> coeffs = hx.swt(hx.from_axial(np.ones((20, 30))), "hex-frame-courant", level=2)
    >>> detail = coeffs["level_2"]["detail"]
    >>> detail.hex.lattice.spacing, int(detail["valid"].sum())
    (1.0, 600)
    """
    domain = domain_of(image, dim)
    bank, layout = choose_bank(domain, wavelet, decimated=False), domain.layout
    cascade = Cascade.of(domain, choose_stages(domain, bank, level, decimated=False))
    channels = sum(len(stage.analysis) for stage in cascade.stages)
    source, tile = cascade.source(domain, arrays=channels)

    extents = stored_extents(layout, cascade.stages)
    outputs = tree_outputs(cascade.stages, extents, [tile] * len(extents), source.values.dtype)
    job, inputs = _Undecimated(cascade), [layout.unfolded(source)]
    parts = Parts.of(map_windows(job, inputs, outputs.flat(), layout.dims))
    footprint = Patch(layout.within_margin(parts.footprint.values, source.values), source.box)
    settings = {"transform": "undecimated", "mode": "extend", "wavelet": bank.name or "custom"}
    return build_tree(domain, cascade.stages, replace(parts, footprint=footprint), settings)


@dataclass(frozen=True)
class Cascade:
    """Undecimated stages, and the one filling of gaps that serves them all."""

    stages: tuple[Stage, ...]
    neighbours: Neighbours
    rings: int

    @classmethod
    def of(cls, domain: Domain, stages: Sequence[Stage]) -> Cascade:
        """The undecimated form of decimated `stages`."""
        spread = undecimated(stages)
        if spread and max(abs(entry) for row in spread[-1].spread or () for entry in row) > 2**31:
            raise ValueError(f"level={len(stages)} spreads the taps beyond any image: take fewer")
        rings = sum(rings_needed(stage, domain.neighbours) for stage in spread)
        return cls(spread, domain.neighbours, rings)

    def source(self, domain: Domain, arrays: int) -> tuple[Patch, tuple[int, int]]:
        """The image and the shape of its tiles, if so many `arrays` of a tile fit in memory."""
        layout = domain.layout
        source = Patch(as_floats(layout.values(domain.array.variable)), layout.box)
        tile = tile_shape(source)
        rows, columns = map(min, tile, layout.box.shape)
        largest = level_boxes(self.stages, Box(0, rows, 0, columns))[-1]
        slices = math.prod(getattr(source.values, "chunksize", source.values.shape)[:-2])
        require_memory(
            largest.size * arrays * slices * source.values.itemsize,
            f"{len(self.stages)} undecimated levels with their margins",
            "take fewer levels, or give the image smaller chunks with .chunk()",
        )
        return source, tile

    def smoothed_boxes(self, wanted: Sequence[Box]) -> list[Box]:
        """Where the image and each approximation must be known, to give each level's box."""
        boxes = [wanted[-1]]
        for stage, box in zip(reversed(self.stages), reversed(wanted[:-1]), strict=True):
            boxes.append(Box.around([box, stage.reads(boxes[-1])]))
        return boxes[::-1]

    def window(self, wanted: Sequence[Box]) -> Box:
        """The cells of the image that the boxes `wanted` depend on."""
        return ring_window(self.smoothed_boxes(wanted)[0], self.rings, self.neighbours)


@dataclass(frozen=True)
class _Undecimated(StackJob):
    """The job that gives `Parts`."""

    cascade: Cascade

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        return [self.cascade.window(_wanted(Parts.of(boxes)))]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        boxes, parts = tuple(target.box for target in targets), Parts.of(targets)
        source = sources[0].cropped(self.windows(boxes)[0])
        known = scanned(source, parts.footprint)
        if not self.cascade.stages:
            parts.approx.write(source)
        for run in alike(known.values) if self.cascade.stages else ():
            mask = Patch(known.values[run.start], known.box)
            make = partial(self._plan, source, mask, Parts.of(boxes))
            planned(make, (self, source.values.dtype, boxes), mask).run(source, parts, run)

    def _plan(self, given: Patch, mask: Patch, boxes: Parts[Box]) -> TreePlan:
        cascade, program, known, valid = self.cascade, Program(given.values.dtype), mask, []
        source, coarsest, *details = map(
            program.argument, [given.box, boxes.approx, *boxes.details]
        )
        wanted = _wanted(boxes)
        first, *smoothed = cascade.smoothed_boxes(wanted)
        approx = program.filled(source, rings_round(mask, first, cascade.rings, cascade.neighbours))
        for stage, box, own, detail in zip(
            cascade.stages, smoothed, wanted[1:], details, strict=True
        ):
            finer, bands = approx, detail.layers(len(stage.analysis) - 1)
            approx = coarsest if detail is details[-1] else program.scratch(box)
            program.stencil(stage.analyse, [finer], [approx, *bands])
            # Deeper levels need no more of this mask than the image's own mask can reach.
            reached = Box.around([own, stage.needs(known.box)])
            needed = needed_masks(stage, known, Patch.empty(reached, bool))
            # The next level reads the approximation beyond what is kept of it.
            low_pass = approx if approx is coarsest else approx.cropped(NOWHERE)
            blank_unneeded(program, stage, [low_pass, *bands], needed)
            known = needed[0]
            valid.append(Patch(mask.read(own) & known.read(own), own))
        return TreePlan(program, valid)


def _wanted(boxes: Parts[Box]) -> list[Box]:
    """The box of the image and of each level."""
    levels = zip(boxes.details, boxes.valid, strict=True)
    return [boxes.footprint, *map(Box.around, levels)]
