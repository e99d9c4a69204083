"""One level of a transform: a bank's filters, as stencils and reaches on the plane."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.banks import Filter
from hexarray.box import Box
from hexarray.design import level_gains
from hexarray.engine.coasts import Neighbours
from hexarray.engine.marker import Marker
from hexarray.engine.reach import IDENTITY, Reach, exact, inverse
from hexarray.engine.stencil import Stencil, Weights
from hexarray.lattice import steps_away
from hexarray.parallelogram import Matrix

#: Copies a source, with zero for a gap.
COPY = Stencil.analysing([([(0, 0)], [1.0])])


@dataclass(frozen=True, eq=False)
class Stage:
    """The filters of one level. Make it with `stage_of`, which reuses what was derived before.

    A stage with a `spread` is undecimated: its taps lie at ``spread @ offset``.
    """

    dilation: Matrix
    analysis: tuple[Filter, ...]
    synthesis: tuple[Filter, ...]
    spread: Matrix | None

    def __reduce__(self) -> tuple[Any, ...]:
        return stage_of, (self.dilation, self.analysis, self.synthesis, self.spread)

    @cached_property
    def density(self) -> int:
        """How many cells make one cell of the coarser lattice."""
        return inverse(self.dilation)[1]

    @property
    def step(self) -> Matrix:
        """Coefficient ``k`` sits on the cell ``step @ k``."""
        return IDENTITY if self.spread else self.dilation

    @cached_property
    def analysis_taps(self) -> list[Weights]:
        """The offsets and weights with which coefficients are summed."""
        return self._taps(self.analysis, self.density)

    @cached_property
    def synthesis_taps(self) -> list[Weights]:
        """The same for the way back. Undecimated, it is the mean over all phases."""
        return self._taps(self.synthesis, self.density if self.spread else 1)

    @cached_property
    def analyse(self) -> Stencil:
        """From the finer image to each band."""
        return Stencil.analysing(self.analysis_taps, self.step)

    @cached_property
    def synthesise(self) -> Stencil:
        """From all bands to the finer image."""
        return Stencil.synthesising(self.synthesis_taps, self.step)

    @cached_property
    def mark_needed(self) -> tuple[list[Marker], list[int]]:
        """From a mask of cells to the coefficients that touch them, and each band's marker.

        Bands with the same support share one.
        """
        supports = [tuple(sorted(as_matrix(offsets))) for offsets, _ in self.synthesis_taps]
        distinct = list(dict.fromkeys(supports))
        return [Marker(one, self.step) for one in distinct], list(map(distinct.index, supports))

    @cached_property
    def reads(self) -> Reach:
        """From coefficients to the cells that they are made of."""
        return Reach.reading(support(self.analysis_taps), step=self.step)

    @cached_property
    def needs(self) -> Reach:
        """From cells to the coefficients that rebuild them."""
        return Reach.touching(support(self.synthesis_taps), self.step)

    @cached_property
    def synthesis_reach(self) -> np.ndarray:
        """Corners round the offsets at which the synthesis loads a value, if only to weigh it by 0.

        Sums that share their loads lie within three periods of each other.
        """
        offsets, slack = support(self.synthesis_taps), 3 * self.density
        return np.array(
            list(
                product(*zip(offsets.min(axis=0) - slack, offsets.max(axis=0) + slack, strict=True))
            )
        )

    @cached_property
    def shift(self) -> tuple[float, ...]:
        """Where the centre of the low-pass lies from its coefficient's cell, as ``(q, r)``."""
        low_pass = self.analysis[0]
        gain = low_pass.values.sum()
        centre = low_pass.values @ low_pass.offsets / gain if abs(gain) > 1e-6 else np.zeros(2)
        return tuple(np.where(abs(centre) < 1e-9, 0, centre).tolist())

    def _taps(self, filters: Sequence[Filter], divisor: int) -> list[Weights]:
        spread = np.array(self.spread or IDENTITY)
        return [(one.offsets @ spread.T, one.values / divisor) for one in filters]


@lru_cache(maxsize=256)
def stage_of(
    dilation: Matrix,
    analysis: tuple[Filter, ...],
    synthesis: tuple[Filter, ...],
    spread: Matrix | None = None,
) -> Stage:
    """The stage with these filters."""
    return Stage(dilation, analysis, synthesis, spread)


def as_matrix(integers: ArrayLike) -> Any:
    """A matrix that can be hashed."""
    return tuple(map(tuple, np.asarray(integers).tolist()))


def support(taps: list[Weights]) -> np.ndarray:
    """The offsets at which any of the filters has a tap."""
    return np.unique(np.concatenate([offsets for offsets, _ in taps]), axis=0)


def total_dilations(stages: Sequence[Stage]) -> list[np.ndarray]:
    """The dilation from the image to each level, the image itself first."""
    dilations = (exact(stage.dilation) for stage in stages)
    return list(accumulate(dilations, np.matmul, initial=exact(IDENTITY)))


def undecimated(stages: Sequence[Stage]) -> tuple[Stage, ...]:
    """The same levels with their taps spread instead of their coefficients thinned."""
    return _undecimated(tuple(stages))


@lru_cache(maxsize=64)
def _undecimated(stages: tuple[Stage, ...]) -> tuple[Stage, ...]:
    return tuple(
        stage_of(stage.dilation, stage.analysis, stage.synthesis, as_matrix(total))
        for stage, total in zip(stages, total_dilations(stages), strict=False)
    )


def level_boxes(stages: tuple[Stage, ...], box: Box) -> list[Box]:
    """`box`, and for each level the smallest box with all the coefficients that rebuild it."""
    return [box, *(reach(box) for reach in _chained_needs(stages))]


@lru_cache(maxsize=256)
def rings_needed(stage: Stage, neighbours: Neighbours) -> int:
    """How far from a valid cell the coefficients that rebuild it look."""
    lags = support(stage.analysis_taps)[:, None] - support(stage.synthesis_taps)
    return int(steps_away(lags, "hexagonal" if len(neighbours) == 6 else "square").max())


@lru_cache(maxsize=64)
def noise_gains(stages: tuple[Stage, ...]) -> np.ndarray:
    """The standard deviation, by level and band, that white noise of 1 leaves in coefficients."""
    taps = [[(one.offsets, one.values) for one in stage.analysis] for stage in stages]
    return level_gains([(np.array(s.dilation), t) for s, t in zip(stages, taps, strict=True)])


@lru_cache(maxsize=256)
def _chained_needs(stages: tuple[Stage, ...]) -> list[Reach]:
    return list(accumulate((stage.needs for stage in stages), Reach.then))
