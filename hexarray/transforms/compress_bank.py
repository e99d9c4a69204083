"""The bank of `compress`: each coset of 2I is predicted from those before it, with no update."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import Any

import numpy as np

from hexarray.banks import Filter, FilterBank
from hexarray.box import Box
from hexarray.engine.reach import IDENTITY, Reach
from hexarray.engine.stencil import Stencil
from hexarray.lattice import cells_nearest_to_origin, regular_lattice
from hexarray.transforms.stages import Stage, stage_of

DILATION = ((2, 0), (0, 2))

# The cosets (q, r) in the order of coding.
_COSETS = {
    "hexagonal": ((0, 0), (1, 0), (1, 1), (0, 1)),
    "square": ((0, 0), (1, 1), (1, 0), (0, 1)),
}

# A prediction takes the cells within the square root of 7 spacings.
_RADIUS = 2.7

# Of the variogram: halfway between a Brownian surface and a smooth one.
_POWER = 1.5

#: A coset, the step ``(q, r)`` on it from the predicted cell's own index, and a weight.
Term = tuple[int, int, int, float]


@dataclass(frozen=True)
class Predictor:
    """The predictions of a level, on a lattice of this `kind`."""

    kind: str

    def __reduce__(self) -> tuple[Any, ...]:
        return predictor_for, (self.kind,)

    @property
    def cosets(self) -> Sequence[tuple[int, int]]:
        """Cell ``k`` of a coset is the cell ``2 k + coset`` of the finer level."""
        return _COSETS[self.kind]

    @cached_property
    def terms(self) -> list[list[Term]]:
        """The prediction of each coset but the first."""
        return [self._terms(coset) for coset in range(1, 4)]

    @cached_property
    def stencils(self) -> list[Stencil]:
        """From the cosets before each, to its prediction."""
        return [Stencil([terms], IDENTITY) for terms in self.terms]

    @cached_property
    def gain(self) -> float:
        """The most by which a prediction can be larger than the values that it is made of."""
        return max(sum(abs(term[3]) for term in terms) for terms in self.terms)

    @cached_property
    def nearest(self) -> list[list[int]]:
        """The finer cells ``(q, r)`` to which a coarse cell is a nearest one, from that cell."""
        return cells_nearest_to_origin(self._basis, DILATION, (0, 0)).tolist()

    def needed(self, box: Box) -> list[Box]:
        """The cells of each coset that it takes to code all cosets in `box`."""
        boxes = [box] * 4
        for coset in (3, 2, 1):
            for source, reach in enumerate(self._reaches[coset - 1]):
                boxes[source] = Box.around([boxes[source], reach(boxes[coset])])
        return boxes

    @cached_property
    def stage(self) -> Stage:
        """The same steps as filters. `FilterBank` checks that they reconstruct."""
        analysis = [Filter([(0, 0)], [4.0])]
        for coset, terms in zip(self.cosets[1:], self.terms, strict=True):
            offsets = [self._cell(source, q, r) for source, q, r, _ in terms]
            analysis.append(Filter([coset, *offsets], [4.0, *(-4 * term[3] for term in terms)]))
        synthesis = [self._response(channel) for channel in range(4)]
        bank = FilterBank(DILATION, analysis, synthesis, self.kind)
        return stage_of(DILATION, bank.analysis, bank.synthesis)

    @cached_property
    def rebuilds(self) -> Reach:
        """From coarse cells to the finer ones that depend on them."""
        return Reach.reading(self._response(0).offsets, step=DILATION)

    @property
    def _basis(self) -> np.ndarray:
        return regular_lattice(self.kind, 1, (0, 0), 0).basis

    @cached_property
    def _reaches(self) -> list[list[Reach]]:
        return [
            [Reach.reading([t[1:3] for t in terms if t[0] == source]) for source in range(coset)]
            for coset, terms in enumerate(self.terms, 1)
        ]

    def _cell(self, coset: int, q: int, r: int) -> tuple[int, int]:
        return 2 * q + self.cosets[coset][0], 2 * r + self.cosets[coset][1]

    def _terms(self, coset: int) -> list[Term]:
        known = list(product(range(coset), range(-3, 4), range(-3, 4)))
        points = (
            np.array([self._cell(*one) for one in known]) - self.cosets[coset]
        ) @ self._basis.T
        (near,) = np.nonzero(np.linalg.norm(points, axis=1) < _RADIUS)
        weights = _kriging_weights(points[near]).tolist()
        return [(*known[i], weight) for i, weight in zip(near, weights, strict=True)]

    def _response(self, channel: int) -> Filter:
        """What the predictions make of a single 1 in one coset."""
        planes: list[dict[tuple[int, int], float]] = [defaultdict(float) for _ in range(4)]
        planes[channel][0, 0] = 1.0
        for coset, terms in enumerate(self.terms, 1):
            for source, q_step, r_step, weight in terms:
                for (q, r), value in planes[source].items():
                    planes[coset][q - q_step, r - r_step] += weight * value
        offsets = [self._cell(coset, *cell) for coset, plane in enumerate(planes) for cell in plane]
        return Filter(offsets, [value for plane in planes for value in plane.values()])


@cache
def predictor_for(kind: str) -> Predictor:
    """The predictor of a lattice. An oblique lattice is treated as square."""
    return Predictor(kind if kind in _COSETS else "square")


def _kriging_weights(points: np.ndarray) -> np.ndarray:
    """The best linear guess at (0, 0), if squared differences grow as the distance to `_POWER`.

    Weights are rounded to multiples of 2**-16, so that every computer writes the same filters.
    """
    system = np.ones((len(points) + 1,) * 2)
    system[:-1, :-1] = np.linalg.norm(points[:, None] - points, axis=-1) ** _POWER
    system[-1, -1] = 0
    weights = np.linalg.solve(system, [*np.linalg.norm(points, axis=-1) ** _POWER, 1])[:-1]
    weights = np.rint(weights * 2**16)
    largest = weights == weights.max()
    weights[largest] += (2**16 - weights.sum()) / largest.sum()
    return weights / 2**16
