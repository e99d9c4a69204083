"""The synthesis of one tile, decimated or not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from hexarray.box import Box
from hexarray.engine.gaps import is_all_valid
from hexarray.engine.jobs import StackJob
from hexarray.engine.masks import alike, blocks_of, planned
from hexarray.engine.patch import Patch
from hexarray.engine.program import Program, turning_blocks
from hexarray.parallelogram import Parallelogram
from hexarray.transforms.stages import COPY, Stage, level_boxes


@dataclass(frozen=True)
class Synthesis(StackJob):
    """Takes the result's ``valid``, the approximation, and each level's bands, finest first."""

    stages: tuple[Stage, ...]

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The box of each input that a box of the image depends on."""
        levels = level_boxes(self.stages, boxes[0])
        return [levels[0], levels[-1], *levels[1:]]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute some slices of a tile."""
        (valid, *coefficients), (image,) = sources, targets
        patches, valid = [*coefficients, image], valid.cropped(image.box)
        dtype, boxes = image.values.dtype, tuple(patch.box for patch in patches)
        for run in alike(valid.values):
            mask = Patch(valid.values[run.start], valid.box)
            program = planned(partial(self._plan, dtype, boxes, mask), (self, dtype, boxes), mask)
            program([Patch(values[run], box) for values, box in patches], run.stop - run.start)

    def _plan(self, dtype: np.dtype, boxes: Sequence[Box], valid: Patch) -> Program:
        program = Program(dtype)
        approx, *details, image = map(program.argument, boxes)
        is_full = is_all_valid(valid.values)
        if not is_full:
            # The caller may change its mask, and a plan may be kept.
            valid = Patch(valid.values.copy(), valid.box)
        blocks = (
            None
            if is_full
            else blocks_of(valid, any(s.synthesise.is_turning for s in self.stages[:1]))
        )
        if blocks is not None and not len(blocks):
            program.clear([image])
            return program
        extent = image.box if blocks is None else Box.around(Box(*one) for one in blocks.tolist())
        levels, shapes = level_boxes(self.stages, extent), self._shapes(extent)
        for depth, stage in reversed(list(enumerate(self.stages))):
            finer = program.scratch(levels[depth]) if depth else image
            bands = [approx, *details[depth].layers(len(stage.analysis) - 1)]
            own = None if depth else blocks
            if depth and not shapes[depth].covers(finer.box):
                parts = filter(None, map(shapes[depth].clipped, turning_blocks(finer.box)))
                own = np.array(list(parts)).reshape(-1, 4)
            program.stencil(stage.synthesise, bands, [finer], own)
            approx = finer
        if not self.stages:
            program.stencil(COPY, [approx], [image])
        if not is_full:
            program.blank([image], valid)
        return program

    def _shapes(self, box: Box) -> list[Parallelogram]:
        """The part of each level that `box` reads, which a turning dilation leaves slanted."""
        shapes = [Parallelogram.of(box)]
        for stage in self.stages[:-1]:
            shapes.append(shapes[-1].before(stage.step, stage.synthesis_reach))
        return shapes


class RoundedOnce(Synthesis):
    """The same in float64, on which the bound of `compress` rests."""

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute some slices of a tile, a piece at a time."""
        for index in range(len(targets[0].values)):
            for box in targets[0].box.tiles(2**20):
                one = (Patch(values[index : index + 1], whole) for values, whole in sources)
                valid, *parts = map(Patch.cropped, one, self.windows([box]))
                doubles = [Patch(part.values.astype(np.float64), part.box) for part in parts]
                image = Patch.empty(box, np.float64, (1,))
                super().__call__([valid, *doubles], [image])
                Patch(targets[0].values[index : index + 1], targets[0].box).write(image)
