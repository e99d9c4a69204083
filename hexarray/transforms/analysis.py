"""The decimated analysis of one tile: fill the coasts, filter, and keep what the inverse needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from hexarray.box import Box
from hexarray.engine.coasts import Neighbours, ring_window, rings_round
from hexarray.engine.gaps import CellError, is_all_gaps, is_all_valid, mark_valid
from hexarray.engine.jobs import StackJob
from hexarray.engine.marker import Marker
from hexarray.engine.masks import alike, blocks_of, extent_of, planned
from hexarray.engine.patch import Patch, clear
from hexarray.engine.program import Operand, Program
from hexarray.engine.reach import Reach
from hexarray.engine.tiling import CACHE_CELLS
from hexarray.engine.unfolding import clear_outside
from hexarray.lattice import cells_nearest_to_origin
from hexarray.parallelogram import Parallelogram
from hexarray.transforms.parts import Parts
from hexarray.transforms.stages import COPY, Stage, support


class Masks(NamedTuple):
    """The cells of a level that are `known`, and the `valid` ones, which are not its margin."""

    known: Patch
    valid: Patch

    def cropped(self, box: Box) -> Masks:
        """Views of the parts inside `box`."""
        return Masks(self.known.cropped(box), self.valid.cropped(box))


class TreePlan(NamedTuple):
    """The program that writes a tile's coefficients, and the ``valid`` of each of its levels."""

    program: Program
    valid: list[Patch]

    @property
    def nbytes(self) -> int:
        """The memory that the plan holds."""
        return self.program.nbytes + 2 * sum(mask.values.nbytes for mask in self.valid)

    def run(self, source: Patch, parts: Parts[Patch], run: slice) -> None:
        """Write some slices of the stacks."""
        patches = [
            Patch(values[run], box) for values, box in (source, parts.approx, *parts.details)
        ]
        self.program(patches, run.stop - run.start)
        pairs = *zip(parts.valid, self.valid, strict=True), (parts.approx_valid, self.valid[-1])
        for (values, box), mask in pairs:
            if box:
                values[run] = mask.read(box)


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

    def offsets(self, rings: int) -> np.ndarray:
        """Offsets from a coefficient's cell, among which lie all that it reads through `rings`."""
        filled = support(self.stage.analysis_taps)[:, None] + rings * np.array(self.neighbours)
        return np.concatenate([filled.reshape(-1, 2), *self._masks_read.offsets]).astype(int)

    def plan(self, program: Program, source: Operand, finer: Masks, bands: list[Operand]) -> Masks:
        """Add what writes the `bands`, and give their masks. The first band has the largest box."""
        whole = bands[0].box
        masks, waiting = Masks(Patch.empty(whole, bool), Patch.empty(whole, bool)), [whole]
        while waiting:
            box = waiting.pop()
            window, targets = self.window(box), [band.cropped(box) for band in bands]
            near, marks = finer.cropped(window), masks.cropped(box)
            if near.valid.box == window and is_all_valid(near.valid.values):
                program.stencil(self.stage.analyse, [source], targets)
                marks.known.values[...] = marks.valid.values[...] = True
            elif is_all_gaps(near.known.values):
                program.clear(targets)
                clear(marks)
            elif box.size > 2 * self._piece:
                waiting += self._cut(box, is_whole=box is whole)
            else:
                self._along_coasts(program, source, near, targets, marks)
        return masks

    def _cut(self, box: Box, is_whole: bool) -> Sequence[Box]:
        """Smaller pieces. Without its rim, an image with no gap is one plain stencil.

        The inside is last in the list, so it is the first to write new pages, and all of each.
        """
        if self.stage.analyse.is_turning:  # the window of a long piece would be mostly corners
            return box.halves()
        inside = box.grown(-(max(self.window(Box(0, 1, 0, 1)).shape) // 2))
        return [*box.without(inside), inside] if is_whole and inside else [*box.tiles(self._piece)]

    def _along_coasts(
        self, program: Program, source: Operand, finer: Masks, bands: list[Operand], marks: Masks
    ) -> None:
        whole = marks.known.box
        finer = finer.cropped(extent_of(finer.known))
        box = self.stage.needs(finer.known.box) & whole
        if box != whole:
            program.clear(bands)
            clear(marks)
        if not box:
            return
        marks, bands = marks.cropped(box), [band.cropped(box) for band in bands]
        needed = needed_masks(self.stage, finer.known, marks.known)
        rings = rings_round(finer.known, self.stage.reads(box), self.rings, self.neighbours)
        compute_needed(program, self.stage, program.filled(source, rings), bands, needed)
        self._mark_nearest(finer.valid, marks.valid)
        marks.valid.values[...] &= marks.known.values

    @property
    def _piece(self) -> int:
        """The coefficients whose window fits the cache."""
        return (
            CACHE_CELLS // 2 if self.stage.analyse.is_turning else 2 * CACHE_CELLS
        ) // self.stage.density

    @cached_property
    def _nearest(self) -> np.ndarray:
        return cells_nearest_to_origin(np.array(self.metric), self.stage.dilation, self.stage.shift)

    @cached_property
    def _mark_nearest(self) -> Marker:
        return Marker(self._nearest, self.stage.step)

    @cached_property
    def _masks_read(self) -> Reach:
        offsets = np.concatenate([self._nearest, support(self.stage.synthesis_taps)])
        return Reach.reading(offsets, step=self.stage.step)


@lru_cache(maxsize=256)
def step_of(stage: Stage, neighbours: Neighbours, rings: int, metric: Any) -> Step:
    """The step with these fields, with what was derived from them before."""
    return Step(stage, neighbours, rings, metric)


def needed_masks(stage: Stage, known: Patch, first: Patch) -> list[Patch]:
    """The coefficients that rebuild a `known` cell, for each support. `first` is the low-pass's."""
    markers = stage.mark_needed[0]
    needed = [first, *(Patch.empty(first.box, bool) for _ in markers[1:])]
    for mark, mask in zip(markers, needed, strict=True):
        mark(known, mask)
    return needed


def compute_needed(
    program: Program, stage: Stage, source: Operand, bands: list[Operand], needed: list[Patch]
) -> None:
    """Add what writes the `needed` coefficients of the `bands`, and gaps in the others."""
    union = np.any([mask.values for mask in needed], axis=0) if needed[1:] else needed[0].values
    blocks = blocks_of(Patch(union, needed[0].box), stage.analyse.is_turning)
    program.stencil(stage.analyse, [source], bands, blocks)
    blank_unneeded(program, stage, bands, needed)


def blank_unneeded(
    program: Program, stage: Stage, bands: list[Operand], needed: list[Patch]
) -> None:
    """Add what makes gaps of the coefficients that are not `needed`."""
    for index, mask in enumerate(needed):
        pairs = zip(bands, stage.mark_needed[1], strict=True)
        program.blank([band for band, own in pairs if own == index], mask)


@dataclass(frozen=True)
class Analysis(StackJob):
    """The job of several levels.

    It takes a finer image and, if that has a margin, its ``valid``, and gives `Parts`.

    Attributes
    ----------
    limits, shapes : tuple
        For the finer image and each level, the box and any parallelogram in which it is computed.
    """

    steps: tuple[Step, ...]
    limits: tuple[Box, ...]
    shapes: tuple[Parallelogram | None, ...]
    is_periodic: bool = False

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The box of the finer image, and of its ``valid``, that these outputs depend on."""
        return [_boxes_to_compute(self, tuple(boxes))[0]] * 2

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute some slices of a tile."""
        wanted, parts = tuple(target.box for target in targets), Parts.of(targets)
        source = sources[0].cropped(_boxes_to_compute(self, wanted)[0])
        valid = sources[1].cropped(source.box) if sources[1:] else None
        is_full = (
            valid is not None and not any(valid.values.strides) and valid.values[:1, :1, :1].any()
        )
        known = valid if valid and is_full else scanned(source, parts.footprint)
        if self.is_periodic:
            _refuse_gaps(known.cropped(self.limits[0]), known)
        stacks = [known] if valid is None or is_full else [known, valid]
        for run in alike(*(stack.values for stack in stacks)):
            masks = [Patch(values[run.start], box) for values, box in stacks]
            make = partial(self._plan, source, Masks(masks[0], masks[-1]), wanted)
            planned(make, (self, source.values.dtype, wanted), *masks).run(source, parts, run)

    def _plan(self, given: Patch, masks: Masks, wanted: tuple[Box, ...]) -> TreePlan:
        program, boxes, valid = Program(given.values.dtype), Parts.of(wanted), []
        source, approx, *details = map(program.argument, [given.box, boxes.approx, *boxes.details])
        levels = zip(self.steps, _boxes_to_compute(self, wanted)[1:], details, strict=True)
        for depth, (step, box, detail) in enumerate(levels, 1):
            is_last = depth == len(self.steps)
            low_pass = approx if is_last and approx.box == box else program.scratch(box)
            bands = [low_pass, *detail.layers(len(step.stage.analysis) - 1)]
            masks, source = step.plan(program, source, masks, bands), low_pass
            if (shape := self.shapes[depth]) and not is_last and not shape.covers(box):
                # The program has the uncut mask, for the bands.
                masks = Masks(Patch(masks.known.values.copy(), box), masks.valid)
                for mask in masks:
                    clear_outside(mask, (shape,))
                program.blank([low_pass], masks.known)
            valid.append(masks.valid)
        if source is not approx:
            program.stencil(COPY, [source], [approx])
            program.blank([approx], masks.known)
        return TreePlan(program, valid)


@lru_cache(maxsize=256)
def _boxes_to_compute(job: Analysis, boxes: tuple[Box, ...]) -> list[Box]:
    """The window of the image, and at each level the tile's own part and what the next reads."""
    wanted = Parts.of(boxes)
    levels, window = [], wanted.approx
    for depth in reversed(range(len(job.steps))):
        own = wanted.details[depth], wanted.valid[depth]
        levels.append(Box.around([*own, window & job.limits[depth + 1]]))
        window = job.steps[depth].window(levels[-1])
    window = window if job.is_periodic else window & job.limits[0]
    return [Box.around([window, wanted.footprint]), *reversed(levels)]


class Validity(StackJob):
    """The job that finds an image's ``valid`` and nothing else."""

    def __dask_tokenize__(self) -> str:
        return "validity"

    def windows(self, boxes: Sequence[Box]) -> Sequence[Box]:
        """The same box."""
        return boxes

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Compute some slices of a tile."""
        mark_valid(*sources, *targets)


def scanned(source: Patch, footprint: Patch) -> Patch:
    """Which cells of a stack have a value. `footprint` gets its part."""
    fits = footprint.box == source.box
    known = footprint if fits else Patch.empty(source.box, bool, source.values.shape[:1])
    mark_valid(source, known)
    if footprint.box and not fits:
        footprint.values[...] = known.read(footprint.box)
    return known


def _refuse_gaps(*masks: Patch) -> None:
    for values, box in masks:
        if not values.all():
            text = "mode='periodization' allows no gap, and there is one at {}: use mode='extend'"
            raise CellError(text, box, ~values)
