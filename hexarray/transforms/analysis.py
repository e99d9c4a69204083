"""The decimated analysis of one tile: fill the coasts, filter, and keep what the inverse needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from hexarray.box import Box
from hexarray.engine.gaps import (
    CellError,
    Neighbours,
    blank,
    fill_gaps,
    is_all_gaps,
    is_all_valid,
    mark_valid,
    ring_window,
)
from hexarray.engine.patch import Patch, clear
from hexarray.engine.reach import Reach
from hexarray.engine.stencil import Stencil
from hexarray.engine.tiling import CACHE_CELLS
from hexarray.lattice import cells_nearest_to_origin
from hexarray.transforms.parts import Parts
from hexarray.transforms.stages import Stage, support


@dataclass(frozen=True, eq=False)
class Step:
    """One level: a stage, how its gaps are filled, and the basis in which cells are near."""

    stage: Stage
    neighbours: Neighbours
    rings: int
    metric: tuple[tuple[float, ...], ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return step_of, (self.stage, self.neighbours, self.rings, self.metric)

    def window(self, box: Box) -> Box:
        """The finer cells on which the coefficients in `box` and their masks depend."""
        filled = ring_window(self.stage.reads(box), self.rings, self.neighbours)
        return Box.around([filled, self._masks_read(box)])

    @cached_property
    def offsets(self) -> np.ndarray:
        """Offsets from a coefficient's cell, between which lies all that it depends on."""
        filled = support(self.stage.analysis_taps)[:, None] + self.rings * np.array(self.neighbours)
        return np.concatenate([filled.reshape(-1, 2), *self._masks_read.offsets]).astype(int)

    def __call__(self, source: Patch, valid: Patch, bands: list[Patch], marks: Patch) -> None:
        """From a finer image and its ``valid``, write the `bands` and theirs, in `marks`."""
        waiting = [marks.box]
        while waiting:
            box = waiting.pop()
            window, targets = self.window(box), [band.cropped(box) for band in bands]
            if valid.box.covers(window) and is_all_valid(valid.cropped(window).values):
                self.stage.analyse([source], targets)
                marks.cropped(box).values[...] = True
            elif is_all_gaps(source.cropped(window).values):
                clear([*targets, marks.cropped(box)])
            elif box.size > 2 * self._piece:
                waiting += self._cut_rim(box) if box is marks.box else box.tiles(self._piece)
            else:
                self._along_coasts(source, valid, targets, marks.cropped(box))

    def _cut_rim(self, box: Box) -> list[Box]:
        """Without its rim, an image with no gap is one plain stencil.

        The inside is last in the list, so it is the first to write new pages, and all of each.
        """
        inside = box.grown(-(max(self.window(Box(0, 1, 0, 1)).shape) // 2))
        return [*box.without(inside), inside] if inside else list(box.tiles(self._piece))

    def _along_coasts(self, source: Patch, valid: Patch, bands: list[Patch], marks: Patch) -> None:
        filled, known = fill_gaps(source, self.stage.reads(marks.box), self.rings, self.neighbours)
        self.stage.analyse([filled], bands)
        kept = keep_needed(self.stage, known, bands, marks.box)
        self._mark_nearest([valid], [marks])
        marks.values[...] &= kept.values

    @property
    def _piece(self) -> int:
        return 2 * CACHE_CELLS // self.stage.density

    @cached_property
    def _nearest(self) -> np.ndarray:
        return cells_nearest_to_origin(np.array(self.metric), self.stage.dilation, self.stage.shift)

    @cached_property
    def _mark_nearest(self) -> Stencil:
        return Stencil.analysing([(self._nearest, np.ones(len(self._nearest)))], self.stage.step)

    @cached_property
    def _masks_read(self) -> Reach:
        offsets = np.concatenate([self._nearest, support(self.stage.synthesis_taps)])
        return Reach.reading(offsets, step=self.stage.step)


@lru_cache(maxsize=256)
def step_of(stage: Stage, neighbours: Neighbours, rings: int, metric: Any) -> Step:
    """The step with these fields, with what was derived from them before."""
    return Step(stage, neighbours, rings, metric)


def keep_needed(stage: Stage, known: Patch, bands: Sequence[Patch], box: Box) -> Patch:
    """Blank the coefficients that rebuild no `known` cell, and give the low-pass's kept ones."""
    mark, mask_of_band = stage.mark_needed
    needed = [Patch.empty(box, bool) for _ in set(mask_of_band)]
    mark([known], needed)
    for band, mask in zip(bands, mask_of_band, strict=True):
        blank(band, needed[mask])
    return needed[0]


@dataclass(frozen=True)
class Analysis:
    """The job of several levels.

    It takes a finer image and, if that has a margin, its ``valid``, and gives `Parts`.

    Attributes
    ----------
    limits : tuple of Box
        For the finer image and each level, the box beyond which nothing is computed.
    """

    steps: tuple[Step, ...]
    limits: tuple[Box, ...]
    allows_gaps: bool = True

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The box of the finer image, and of its ``valid``, that these outputs depend on."""
        return [self._boxes_to_compute(Parts.of(boxes))[0]] * 2

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute one slice of a tile."""
        source, parts = sources[0], Parts.of(targets)
        window, *boxes = self._boxes_to_compute(Parts.of([target.box for target in targets]))
        valid = sources[1] if sources[1:] else _scan(source, window, parts.footprint)
        if not self.allows_gaps:
            _refuse_gaps(valid.cropped(self.limits[0]), valid)
        for step, box, detail, wanted in zip(
            self.steps, boxes, parts.details, parts.valid, strict=True
        ):
            final = [parts.approx] if wanted is parts.valid[-1] else []
            approx, marks = _room(box, source.values.dtype, *final), _room(box, bool, wanted)
            step(source, valid, [approx, *detail.layers()], marks)
            wanted.write(marks)
            source, valid = approx, marks
        parts.approx.write(source)
        parts.approx_valid.write(valid)

    def _boxes_to_compute(self, wanted: Parts[Box]) -> list[Box]:
        """At each level, the tile's own part and what the next level reads."""
        boxes, window = [], wanted.approx
        for depth in reversed(range(len(self.steps))):
            own = wanted.details[depth], wanted.valid[depth]
            boxes.append(Box.around([*own, window & self.limits[depth + 1]]))
            window = self.steps[depth].window(boxes[-1])
        window = window & self.limits[0] if self.allows_gaps else window
        return [Box.around([window, wanted.footprint]), *reversed(boxes)]


@dataclass(frozen=True)
class Validity:
    """The job that finds an image's ``valid`` and nothing else."""

    def windows(self, boxes: Sequence[Box]) -> Sequence[Box]:
        """The same box."""
        return boxes

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute one slice of a tile."""
        mark_valid(*sources, *targets)


def _room(box: Box, dtype: Any, *targets: Patch) -> Patch:
    """A patch of `box` to compute in: a target itself if it fits, which saves a copy."""
    return next((one for one in targets if one.box == box), None) or Patch.empty(box, dtype)


def _scan(source: Patch, window: Box, target: Patch) -> Patch:
    valid = _room(Box.around([window & source.box, target.box]), bool, target)
    mark_valid(source, valid)
    target.write(valid)
    return valid


def _refuse_gaps(*masks: Patch) -> None:
    for values, box in masks:
        if not values.all():
            text = "mode='periodization' allows no gap, and there is one at {}: use mode='extend'"
            raise CellError(text, box, ~values)
