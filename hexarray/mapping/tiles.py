"""The second pass of kriging: the job that estimates the cells of a tile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hexarray.box import Box
from hexarray.engine import Layout, Patch, kernel, row
from hexarray.engine.patch import clear
from hexarray.mapping.blocks import OVERLAP, estimated
from hexarray.mapping.measurements import Measurements
from hexarray.mapping.model import Model
from hexarray.mapping.quadtree import BLOCK, DEPTH, NEIGHBOURHOOD, RINGS
from hexarray.mapping.survey import TILE_CELLS


@dataclass(frozen=True)
class Kriging:
    """A job for `map_windows`, whose inputs have these `names`, and whose outputs are value, error.

    The inputs are ``image`` and ``models``, and maybe ``where``, ``sigma`` and ``guide``.
    """

    names: tuple[str, ...]
    layout: Layout
    basis: np.ndarray
    max_distance: float

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        """The box of each input."""
        seen = _seen_from(boxes[0])
        image = Box.around([seen, boxes[0].grown(self.labels_in_distance)])
        special = {"where": boxes[0], "models": Box(0, 1, 0, 1), "image": image}
        return [special.get(name, seen) for name in self.names]

    @property
    def labels_in_distance(self) -> int:
        """How many labels `max_distance` spans at most, or 0 if it is no limit."""
        longest = np.linalg.norm(np.linalg.inv(self.basis), axis=1).max()
        return int(longest * self.max_distance + 1e-6) if self.max_distance < math.inf else 0

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        """Write the value and the error."""
        inputs = dict(zip(self.names, sources, strict=True))
        plain, guided = map(Model.unpacked, inputs["models"].values[..., 0, 0])
        clear(targets)
        for box in targets[0].box.tiles(TILE_CELLS, math.isqrt(TILE_CELLS)) if plain else ():
            if plain and (wanted := self._wanted(inputs, box)).box:
                results = self._estimates(inputs, wanted, plain, guided)
                for target, result in zip(targets, results, strict=True):
                    target.write(Patch(result, wanted.box))

    def _wanted(self, inputs: dict[str, Patch], box: Box) -> Patch:
        """The cells to estimate, in the smallest box that holds them."""
        # The first diamond and the last each hold a vertex too. The tiler clears what is too much.
        wanted = self.layout.surface.holds_cell([0, 9], box).any(axis=0)
        if "where" in inputs:
            wanted &= abs(inputs["where"].read(box)) > 0
        if self.max_distance < math.inf and wanted.any():
            image = inputs["image"].cropped(box.grown(self.labels_in_distance))
            wanted &= _within(image, box, self.basis, self.max_distance, self.labels_in_distance)
        return _trimmed(Patch(wanted, box))

    def _estimates(
        self, inputs: dict[str, Patch], wanted: Patch, plain: Model, guided: Model | None
    ) -> tuple[np.ndarray, np.ndarray]:
        image = inputs["image"].cropped(_seen_from(wanted.box))
        found = Measurements.of(image, inputs.get("sigma"), inputs.get("guide"))
        if guided is None:
            value, error = estimated(found, plain, wanted, self.basis)
        else:
            guide = inputs["guide"].read(wanted.box).astype(float)
            has_guide = Patch(wanted.values & (guide == guide), wanted.box)
            value, error = estimated(found.guided(), guided, has_guide, self.basis)
            value += guided.slope * guide
            # Measurements without a guide can serve only the plain estimate, which may then win.
            lacking = found.selected(found.guide != found.guide)
            rivals = wanted.values & ~has_guide.values
            rivals |= wanted.values & _sees(lacking, wanted.box)
            if rivals.any():
                other, other_error = estimated(found, plain, Patch(rivals, wanted.box), self.basis)
                is_better = rivals & ~(error <= other_error)
                value[is_better], error[is_better] = other[is_better], other_error[is_better]
        exact = found.selected((found.sigma == 0) & _is_in(found, wanted.box))
        cells = exact.r - wanted.box.r_start, exact.q - wanted.box.q_start
        gaps = np.where(wanted.values[cells], 0, np.nan)
        value[cells], error[cells] = exact.values + gaps, gaps
        return value, error


def _seen_from(box: Box) -> Box:
    """The cells on which the estimates in `box` depend."""
    if not box:
        return box
    side, (top, bottom, left, right) = 2**DEPTH, box.grown(BLOCK + OVERLAP)
    aligned = Box(
        top - top % side, bottom + -bottom % side, left - left % side, right + -right % side
    )
    return aligned.grown(RINGS * side + NEIGHBOURHOOD)


def _sees(found: Measurements, box: Box) -> np.ndarray:
    """The cells of `box` whose largest box touches one that holds some of `found`."""
    around = box.grown(2**DEPTH)
    rows, columns = (np.arange(*span) >> DEPTH for span in (around[:2], around[2:]))
    near = np.zeros((rows[-1] - rows[0] + 1, columns[-1] - columns[0] + 1), bool)
    across, down = found.q >> DEPTH, found.r >> DEPTH
    inside = (
        (rows[0] <= down) & (down <= rows[-1]) & (columns[0] <= across) & (across <= columns[-1])
    )
    near[down[inside] - rows[0], across[inside] - columns[0]] = True
    near[1:-1] = near[:-2] | near[1:-1] | near[2:]
    near[:, 1:-1] = near[:, :-2] | near[:, 1:-1] | near[:, 2:]
    own_rows, own_columns = box.within(around)
    return near[np.ix_(rows[own_rows] - rows[0], columns[own_columns] - columns[0])]


def _is_in(found: Measurements, box: Box) -> np.ndarray:
    in_rows = (box.r_start <= found.r) & (found.r < box.r_stop)
    return in_rows & (box.q_start <= found.q) & (found.q < box.q_stop)


def _trimmed(mask: Patch) -> Patch:
    rows, columns = (np.flatnonzero(mask.values.any(axis=axis)).tolist() for axis in (1, 0))
    box = Box(rows[0], rows[-1] + 1, columns[0], columns[-1] + 1) if rows else Box(0, 0, 0, 0)
    return mask.cropped(box.moved(mask.box.q_start, mask.box.r_start))


def _within(image: Patch, box: Box, basis: np.ndarray, distance: float, labels: int) -> np.ndarray:
    """Which cells of `box` have a valid one within `distance`: a dilation, run by run."""
    (along, mixed), (_, down) = basis.T @ basis
    steps = np.arange(-labels, labels + 1)
    room = (mixed * steps) ** 2 - along * (down * steps**2 - distance**2 * (1 + 1e-9) - 1e-12)
    middle, half = -mixed * steps / along, np.sqrt(np.maximum(room, 0)) / along
    spans = np.column_stack([steps, np.ceil(middle - half), np.floor(middle + half)]).astype(int)
    spans = spans[(room >= 0) & (spans[:, 1] <= spans[:, 2])]
    spans += [image.box.r_start - box.r_start, *[image.box.q_start - box.q_start] * 2]
    changes = np.zeros((box.shape[0], box.shape[1] + 1), np.int32)
    _add_runs(np.ascontiguousarray(image.values == image.values), spans, changes)
    return changes.cumsum(axis=1, dtype=np.int32)[:, :-1] > 0


@kernel
def _add_runs(valid: Any, spans: Any, changes: Any) -> None:
    """Count where the widened copies of each run of valid cells begin and end."""
    rows, columns = changes.shape[0], changes.shape[1] - 1
    for r in range(valid.shape[0]):
        cells, start = row(valid, r), -1
        for q in range(valid.shape[1] + 1):
            is_valid = q < valid.shape[1] and cells[q] != 0
            if is_valid and start < 0:
                start = q
            elif not is_valid and start >= 0:
                for down, left, right in spans:
                    first, stop = max(start + left, 0), min(q + right, columns)
                    if 0 <= r + down < rows and first < stop:
                        changes[r + down, first] += 1
                        changes[r + down, stop] -= 1
                start = -1
