"""Coefficients that are small integers, and rebuild an image to within a tolerance.

Cells are coded from the coarsest level to the finest. Each is predicted from cells as they will be
rebuilt, and the rest is rounded, so the error of a cell is its own rounding and no other's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine.gaps import is_all_gaps, mark_valid
from hexarray.engine.layout import Layout
from hexarray.engine.patch import Patch
from hexarray.engine.reach import Reach
from hexarray.engine.sparse import map_occupied, occupied_blocks
from hexarray.engine.tiling import WHOLE, Output, even_chunks, map_windows, tile_shape
from hexarray.image import as_floats, batch_dims
from hexarray.transforms.analysis import Validity
from hexarray.transforms.compress_bank import DILATION, Predictor, predictor_for
from hexarray.transforms.compress_rounding import Rounding, rounded_down
from hexarray.transforms.domains import ImageDomain
from hexarray.transforms.extents import stored_extents
from hexarray.transforms.parts import Parts
from hexarray.transforms.tree import build_tree, tree_outputs

_LEVELS = 5

# The step of each level, and of the approximation, over the largest that holds the bound. Coarse
# cells are few, and their errors spread to the predictions of many.
_STEP_SHARES = (1, 1, 0.75, 0.5, 0.5, 0.5)

# Zeros are cheap: a residual below so many steps is dropped, if the bound allows.
_DEAD_ZONE = 0.625

# A tile reads some 450 cells beyond each side, and small chunks compress badly.
_SMALLEST_TILE = 1024

# So few bits make multiples of the step exact, and give one tolerance one step on most images.
_STEP_BITS = 7

# A bound on all float64 rounding in coding and in `waverec`, over the largest magnitude.
_ARITHMETIC = 2.0**-37

_MASK = np.dtype(bool)
_FINER = Reach.reading([(0, 0), (1, 1)], step=DILATION)
_COARSER = Reach.touching([(0, 0), (1, 1)], DILATION)


def compress(image: xr.DataArray, tolerance: float) -> xr.DataTree:
    """Coefficients that `save` stores in few bytes, with a bound on the error at every cell.

    A lazy image is read once now, for its range, and the coefficients are lazy.

    Parameters
    ----------
    image : xarray.DataArray
        An image, in memory or lazy. Its gaps are kept exactly.
    tolerance : float
        The largest error, in the image's units.

    Returns
    -------
    xarray.DataTree
        A tree like that of `wavedec`, with five levels, which `waverec` returns to within
        `tolerance` of the image. The approximation of a level is a subsample, and not a mean.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> image = hx.from_axial(np.random.default_rng(0).normal(size=(50, 60)).cumsum(axis=0))
    >>> coeffs = hx.compress(image, 0.1)
    >>> bool(abs(hx.waverec(coeffs) - image).max() <= 0.1)
    True
    """
    domain = ImageDomain(image, None)
    layout, tolerance = domain.layout, _checked(tolerance)
    source = layout.owned(Patch(as_floats(layout.values(image.variable)), layout.box))
    dtype = source.values.dtype
    # A diamond is never coarser than one cell.
    most = int(math.log2(max(min(layout.surface.side, 2**_LEVELS), 1)))
    coder = _choose_coder(
        predictor_for(domain.kind), most, dtype, tolerance, _range(source, layout)
    )
    stages = (coder.predictor.stage,) * coder.levels

    tiles = _tile_shapes(tile_shape(source), coder.levels)
    outputs = tree_outputs(stages, stored_extents(layout, stages), tiles, dtype)
    # Far from any value a sparse image has gaps for coefficients, whose tiles cost nothing.
    is_sparse = min(tile_shape(source)) < WHOLE and occupied_blocks(source.values) is not None
    parts = Parts.of(map_windows(coder, [source], outputs.flat(), layout.dims, skip_gaps=is_sparse))
    settings = {"transform": "decimated", "mode": "compress", "wavelet": "kriging"}
    tree = build_tree(domain, stages, parts, settings)
    tree.attrs["tolerance"] = tolerance
    _ask_for_packing(tree, coder.roundings, may_grow=bool(batch_dims(image)))
    return tree


def _ask_for_packing(tree: xr.DataTree, roundings: Sequence[Rounding], may_grow: bool) -> None:
    of_bands = {f"level_{depth}": one for depth, one in enumerate(roundings[:-1], 1)}
    for path, node in tree.children.items():
        for name in {"detail", "approx", "valid", "taps"} & node.variables.keys():
            node.variables[name].encoding = {"compact": True}
            if name in node.data_vars:
                rounding = of_bands[path] if name == "detail" else roundings[-1]
                node.variables[name].encoding["packing"] = rounding.packing(may_grow)


@dataclass(frozen=True)
class _Coder:
    """The job: from an image to the `Parts` of its tree.

    Each level has one of the `roundings`, and the approximation the last. Valid cells lie between
    `low` and `high`, and may be rebuilt with an error of `room`.
    """

    predictor: Predictor
    roundings: tuple[Rounding, ...]
    low: float
    high: float
    room: float

    @property
    def levels(self) -> int:
        return len(self.roundings) - 1

    def windows(self, boxes: Sequence[Box]) -> list[Box]:
        # With all that the approximation helps to rebuild, a tile of gaps may be left out.
        wanted = Parts.of(boxes)
        rebuilt = wanted.approx
        for _ in range(self.levels):
            rebuilt = self.predictor.rebuilds(rebuilt)
        return [Box.around([self._plan(wanted)[1][0], rebuilt])]

    def __call__(self, sources: Sequence[Patch], targets: Sequence[Patch]) -> None:
        (source,), parts = sources, Parts.of(targets)
        approx = parts.approx
        mark_valid(source, parts.footprint)
        middle = self.roundings[-1].rounded((self.low + self.high) / 2)
        if is_all_gaps(source.values):
            for target in (approx, *parts.details, *parts.valid):
                target.values[...] = middle if target is approx else 0
            return
        coded, read = self._plan(Parts.of([target.box for target in targets]))
        pyramid = [source]
        for box, marks in zip(read[1:], parts.valid, strict=True):
            pyramid.append(self._subsampled(pyramid[-1], box))
            marks.values[...] = ~np.isnan(pyramid[-1].read(marks.box))

        box = read[-1]
        coarsest = np.nan_to_num(pyramid.pop().read(box).astype(float), nan=middle)
        rebuilt = Patch(self.roundings[-1].rounded(coarsest), box)
        approx.write(rebuilt)
        for depth in reversed(range(self.levels)):
            box, detail = coded[depth], parts.details[depth]
            planes = self._code_level(self.roundings[depth], rebuilt, pyramid.pop(), box, detail)
            if depth:
                rebuilt = _interleaved(planes, self.predictor.cosets, box)

    def _plan(self, wanted: Parts[Box]) -> tuple[list[Box], list[Box]]:
        """The box to code at each level, and the box to read of the image and of each level."""
        coded: list[Box] = []
        needed: list[list[Box]] = []
        for box in wanted.details:
            coded.append(Box.around([box, _COARSER(needed[-1][0])]) if needed else box)
            needed.append(self.predictor.needed(coded[-1]))
        read = [needed[-1][0] if needed else wanted.approx]
        for depth in reversed(range(len(needed))):
            own = _FINER(Box.around(needed[depth][1:]))
            marks = wanted.valid[depth - 1] if depth else wanted.footprint
            read.append(Box.around([_FINER(read[-1]).grown(1), own, marks]))
        return coded, read[::-1]

    def _subsampled(self, finer: Patch, box: Box) -> Patch:
        """Every second cell, and in a gap the mean of the valid cells that it stands for."""
        values = _coset(finer, box, (0, 0))
        gaps = np.isnan(values)
        total, count = np.zeros((2, np.count_nonzero(gaps)))
        for step in self.predictor.nearest:
            near = _coset(finer, box, step)[gaps]
            total, count = total + np.nan_to_num(near), count + ~np.isnan(near)
        values[gaps] = total / np.where(count, count, np.nan)
        return Patch(values, box)

    def _code_level(
        self, rounding: Rounding, coarse: Patch, finer: Patch, box: Box, detail: Patch
    ) -> list[Patch]:
        """Write the bands that lead from `coarse` to `finer`, and give the rebuilt cosets."""
        predictor, planes = self.predictor, [coarse]
        width = self.high - self.low + self.roundings[0].step
        dead_zone = min(_DEAD_ZONE * rounding.step, self.room)
        for stencil, coset, needed, band in zip(
            *(predictor.stencils, predictor.cosets[1:], predictor.needed(box)[1:]),
            detail.layers(),
            strict=True,
        ):
            plane = Patch.empty(needed, float)
            stencil(planes, [plane])
            # A gap takes its prediction, within limits that keep every later residual bounded.
            wanted = plane.values.clip(self.low - width, self.high + width)
            given = _coset(finer, needed, coset)
            np.copyto(wanted, given, where=~np.isnan(given))
            rest = wanted - plane.values
            residual = np.where(abs(rest) <= dead_zone, 0, rounding.rounded(rest))
            plane.values[...] += residual
            band.write(Patch(residual, needed))
            planes.append(plane)
        return planes


def _interleaved(planes: Sequence[Patch], cosets: Sequence[tuple[int, int]], box: Box) -> Patch:
    finer = Patch.empty(_FINER(box), float)
    for (q, r), plane in zip(cosets, planes, strict=True):
        finer.values[r::2, q::2] = plane.cropped(box).values
    return finer


def _coset(finer: Patch, box: Box, step: Sequence[int]) -> np.ndarray:
    """A copy of the cells ``2 k + step`` for each ``k`` in `box`."""
    q, r = step
    coset = Patch(np.full(box.shape, np.nan, finer.values.dtype), box)
    inside = Reach.touching([step], DILATION)(finer.box)
    if inside:
        first = (
            2 * inside.r_start + r - finer.box.r_start,
            2 * inside.q_start + q - finer.box.q_start,
        )
        coset.write(Patch(finer.values[first[0] :: 2, first[1] :: 2], inside))
    return coset.values


def _checked(tolerance: Any) -> float:
    number = np.asarray(tolerance)
    if number.ndim or number.dtype.kind not in "iuf":
        raise TypeError(f"tolerance must be one number, in the image's units, not {tolerance!r}")
    if not 0 < number < np.inf:
        raise ValueError(
            f"tolerance must be positive and finite, not {tolerance!r}: to lose nothing, save the "
            "image itself"
        )
    return float(number)


def _range(source: Patch, layout: Layout) -> tuple[float, float]:
    """The least and the greatest valid value, in one pass; zeros if there is none."""
    low, high = _ends(np.array(map_occupied(_ends, source.values)))
    if math.isinf(low) or math.isinf(high):
        # This pass fails, and says where.
        output = Output(source.box, _MASK, even_chunks(source.box, tile_shape(source)))
        map_occupied(_ends, map_windows(Validity(), [source], [output], layout.dims)[0].values)
    return (0.0, 0.0) if math.isnan(low) else (low, high)


def _ends(values: np.ndarray, place: object = None) -> list[float]:
    if values.dtype.kind != "f" or is_all_gaps(values):
        return [math.nan, math.nan]
    return [float(pick.reduce(values, axis=None)) for pick in (np.fmin, np.fmax)]


def _choose_coder(
    predictor: Predictor, levels: int, dtype: np.dtype, tolerance: float, ends: tuple[float, float]
) -> _Coder:
    """The coder with the largest steps that hold the bound, with no levels if rounding is near."""
    low, high = ends
    limits, magnitude = np.finfo(dtype), max(-low, high)
    resolution = max(float(limits.eps) * magnitude, float(limits.tiny))
    if magnitude > float(limits.max) / 2**10:
        raise ValueError(
            f"the image's largest magnitude, {magnitude:g}, leaves {dtype} no room to predict: "
            "make gaps of any fill values, or scale the image down"
        )
    if tolerance < resolution:
        raise ValueError(
            f"tolerance={tolerance:g} is below the resolution of {dtype} at the image's largest "
            f"magnitude, {magnitude:g}, which is {resolution:.3g}: give a larger tolerance, make "
            "gaps of any fill values, or save the image itself, which loses nothing"
        )
    tolerance = min(tolerance, float(limits.max) / 2**12)
    # The rebuilt value is rounded to `dtype` once, after float64 arithmetic.
    room = tolerance - (float(limits.eps) / 2 + _ARITHMETIC) * (magnitude + tolerance) - limits.tiny
    for bits in range(_STEP_BITS, 0, -1) if room > tolerance / 2 else ():
        step = rounded_down(2 * float(room), bits)
        reach = (predictor.gain + 1) * (1.5 * (high - low) + 2 * step)
        rounding = Rounding(step, max(reach, magnitude) + step)
        if rounding.fits(dtype):
            shares = _STEP_SHARES[: levels + 1]
            finer = (rounding._replace(step=rounded_down(step * share, bits)) for share in shares)
            roundings = tuple(one if one.fits(dtype) else rounding for one in finer)
            return _Coder(predictor, roundings, low, high, float(room))
    step = rounded_down(2 * tolerance, 1)
    return _Coder(predictor, (Rounding(step, magnitude + step),), low, high, tolerance)


def _tile_shapes(tile: Sequence[int], levels: int) -> list[list[int]]:
    """Chunks halve with each level, so that those of one tile cover the same ground."""
    tile = [-(-max(side, _SMALLEST_TILE) // 2**_LEVELS) * 2**_LEVELS for side in tile]
    return [[side >> depth for side in tile] for depth in range(levels + 1)]
