"""The undecimated transform: every level stays on the image's lattice."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import xarray as xr

from hexarray.box import NOWHERE, Box
from hexarray.engine.gaps import Neighbours, blank, fill_gaps, mark_valid, ring_window
from hexarray.engine.patch import Patch
from hexarray.engine.tiling import WHOLE, even_chunks, map_windows, tile_shape
from hexarray.image import as_floats, require_memory
from hexarray.transforms.analysis import keep_needed
from hexarray.transforms.choice import Wavelet, choose_bank, choose_stages
from hexarray.transforms.frames import Frame, frame_of
from hexarray.transforms.stages import Stage, level_boxes, rings_needed, undecimated
from hexarray.transforms.tree import Level, build_tree, tree_outputs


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
    frame = frame_of(image, dim)
    bank, layout = choose_bank(frame, wavelet), frame.layout
    cascade = Cascade.of(frame, choose_stages(frame, bank, level))
    boxes = level_boxes(cascade.stages, layout.box)
    channels = sum(len(stage.analysis) for stage in cascade.stages)
    source, tile = cascade.source(frame, arrays=channels)

    chunks = [even_chunks(box, tile) for box in boxes]
    footprint, coarsest, *bands = tree_outputs(cascade.stages, boxes, chunks, source.values.dtype)
    outputs = [coarsest, footprint, *bands]
    approx, valid, *rest = map_windows(_Undecimated(cascade), [source], outputs, layout.dims)

    levels = list(map(Level, rest[::2], map(layout.owned, rest[1::2])))
    settings = {"transform": "undecimated", "mode": "extend", "wavelet": bank.name or "custom"}
    return build_tree(frame, cascade.stages, layout.owned(valid), levels, approx, settings)


@dataclass(frozen=True)
class Cascade:
    """Undecimated stages, and the one filling of gaps that serves them all."""

    stages: tuple[Stage, ...]
    neighbours: Neighbours
    rings: int

    @classmethod
    def of(cls, frame: Frame, stages: Sequence[Stage]) -> Cascade:
        """The undecimated form of decimated `stages`."""
        spread = undecimated(stages)
        if spread and max(abs(entry) for row in spread[-1].spread or () for entry in row) > 2**31:
            raise ValueError(f"level={len(stages)} spreads the taps beyond any image: take fewer")
        rings = sum(rings_needed(stage, frame.neighbours) for stage in spread)
        return cls(spread, frame.neighbours, rings)

    def source(self, frame: Frame, arrays: int) -> tuple[Patch, tuple[int, int]]:
        """The image and the shape of its tiles, if so many `arrays` of a tile fit in memory."""
        layout = frame.layout
        source = Patch(as_floats(layout.values(frame.array.variable)), layout.box)
        tile = (WHOLE, WHOLE) if layout.seams else tile_shape(source)
        rows, columns = map(min, tile, layout.box.shape)
        largest = level_boxes(self.stages, Box(0, rows, 0, columns))[-1]
        slices = math.prod(getattr(source.values, "chunksize", source.values.shape)[:-2])
        require_memory(
            largest.size * arrays * slices * source.values.itemsize,
            f"{len(self.stages)} undecimated levels with their margins",
            "take fewer levels, or give the image smaller chunks with .chunk()",
        )
        return layout.surrounded(source, self.window(level_boxes(self.stages, layout.box))), tile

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
class _Undecimated:
    """Gives the approximation, the image's ``valid``, and each level's bands and ``valid``."""

    cascade: Cascade

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        return [self.cascade.window(boxes[1::2])]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        (source,), (coarsest, *rest), cascade = sources, targets, self.cascade
        for valid in rest[::2]:
            mark_valid(source, valid)
        wanted = [valid.box for valid in rest[::2]]
        first, *boxes = cascade.smoothed_boxes(wanted)
        approx, known = fill_gaps(source, first, cascade.rings, cascade.neighbours)
        for index, (stage, box) in enumerate(zip(cascade.stages, boxes, strict=True)):
            finer, bands = approx, rest[2 * index + 1].layers()
            is_last = index == len(boxes) - 1
            approx = coarsest if is_last else Patch.empty(box, finer.values.dtype)
            stage.analyse([finer], [approx, *bands])
            # The next level reads the approximation beyond what is kept of it.
            low_pass = approx if is_last else approx.cropped(NOWHERE)
            # Deeper levels need no more of this mask than the image's own mask can reach.
            reached = Box.around([wanted[index + 1], stage.needs(known.box)])
            known = keep_needed(stage, known, [low_pass, *bands], reached)
            blank(rest[2 * index + 2], known)
        if not cascade.stages:
            coarsest.write(source)
