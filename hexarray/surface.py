"""What an image lies on: a plane, a periodic box, or the ten diamonds of an icosahedron.

A surface is topology alone. It says which slots hold a cell, what lies beyond them, and what it
becomes under a dilation. Where a cell is on the Earth is for `hexarray.grids` to say.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from hexarray.box import Box
from hexarray.image import DIAMOND
from hexarray.parallelogram import IDENTITY, Band, Matrix, Pair, Parallelogram, cells_in

#: The scalar coordinate of an ISEA globe whose edge is ``(diamond_size, 0)``.
DIAMOND_SIZE = "diamond_size"

#: The scalar coordinates of any other globe: its edge, and the index of its projection.
EDGE_COORDS = ("edge_q", "edge_r", "edge_projection")

SURFACE_COORDS = (DIAMOND_SIZE, *EDGE_COORDS)
PROJECTIONS = ("ISEA", "H3")

#: Turns labels ``(q, r)`` anticlockwise by 60°.
SIXTH_TURN: Matrix = ((0, -1), (1, 1))

_BACK_TURN: Matrix = ((1, 1), (-1, 0))


class Facet(NamedTuple):
    """A part of an unfolded surface: its labels ``k`` are ``turn @ k + shift`` in `diamond`."""

    shape: Parallelogram
    diamond: int
    turn: Matrix = IDENTITY
    shift: Pair = (0, 0)

    def there(self, q: Any, r: Any) -> tuple:
        """The labels in `diamond` of numbers or arrays, which may be fractional."""
        ((a, b), (c, d)), (q_shift, r_shift) = self.turn, self.shift
        return a * q + b * r + q_shift, c * q + d * r + r_shift

    def here(self, q: Any, r: Any) -> tuple:
        """The inverse of `there`."""
        ((a, b), (c, d)), (q_shift, r_shift) = self.turn, self.shift
        return d * (q - q_shift) - b * (r - r_shift), a * (r - r_shift) - c * (q - q_shift)

    def window(self, box: Box) -> Box:
        """The slots of `diamond` that hold this facet's part of `box`."""
        if not (box := self.shape.clipped(box)):
            return box
        corners = product((box.q_start, box.q_stop - 1), (box.r_start, box.r_stop - 1))
        q, r = zip(*(self.there(*corner) for corner in corners), strict=True)
        turned = Box(min(r), max(r) + 1, min(q), max(q) + 1)
        if self.turn == IDENTITY:
            return turned
        (a, b), (c, d) = self.turn
        back = ((d, -b), (-c, a))
        return self.shape.before(back, [self.here(0, 0)]).clipped(turned)


@dataclass(frozen=True)
class Surface:
    """A plane, and the base of the other surfaces. Its one diamond is number 0."""

    #: The dims of one image.
    dims: ClassVar[tuple[str, ...]] = ("r", "q")

    #: The turns by which the lattice meets itself across seams.
    turns: ClassVar[tuple[Matrix, ...]] = ()

    @cached_property
    def outline(self) -> Parallelogram | None:
        """A diamond with all four of its sides, or None if it has no end."""
        return None

    def cells(self, diamond: int) -> tuple[Parallelogram, ...] | None:
        """The slots of a diamond that hold a cell, or None if all do."""
        return None

    def facets(self, diamond: int, window: Box) -> list[Facet]:
        """The parts that make up `window` when the surface is unfolded round `diamond`."""
        return [Facet(Parallelogram.of(window), diamond)]

    def coarser(self, dilation: ArrayLike) -> Surface | None:
        """The surface of the labels ``k`` of the cells ``dilation @ k``, if they make one."""
        return self

    def wrapped(self, box: Box) -> Surface:
        """The surface on which `box` repeats without end."""
        return Torus(box)

    def trimmed(self, box: Box) -> Box:
        """The part of `box` that lies within a diamond's own."""
        return box & self.outline.box if self.outline else box

    def clipped(self, box: Box) -> Box:
        """`box` without the rows and columns that miss a diamond."""
        return self.outline.clipped(box) if self.outline else box

    def fills(self, diamond: int, box: Box) -> bool:
        """Whether `box` lies in the body of a diamond, where every slot holds a cell."""
        return (shapes := self.cells(diamond)) is None or shapes[0].covers(box)

    @property
    def pentagons(self) -> tuple[Pair, ...]:
        """The labels ``(q, r)`` at which a cell of any diamond has only five neighbours."""
        return ()

    @property
    def width(self) -> float:
        """The spacings between opposite sides of a diamond, which may be infinite."""
        return math.inf

    @property
    def side(self) -> float:
        """The steps across a diamond's box, which may be infinite."""
        return min(self.outline.box.shape) - 1 if self.outline else math.inf

    def coords(self) -> dict[Hashable, xr.Variable]:
        """The scalar coordinates that name this surface."""
        return {}

    def is_closed_by(self, diamonds: Sequence[int], box: Box) -> bool:
        """Whether an image of these slots has every cell, and so no border."""
        return self.outline is not None and len(diamonds) == 10 and box.covers(self.outline.box)

    def holds_cell(self, diamonds: ArrayLike, box: Box) -> NDArray[np.bool_]:
        """Which slots of `box` hold a cell, in each of `diamonds`: shape ``(diamond, r, q)``."""
        masks = np.ones((np.size(diamonds), *box.shape), bool)
        for mask, diamond in zip(masks, np.ravel(diamonds).tolist(), strict=True):
            if (shapes := self.cells(diamond)) is not None:
                mask[...] = cells_in(shapes, box)
        return masks

    def locate(self, diamond: ArrayLike, q: ArrayLike, r: ArrayLike) -> NDArray[np.int64]:
        """The slots ``(diamond, q, r)`` of the cells at whole labels of unfolded diamonds.

        All three are -1 where the unfolding has no cell, as in the wedge beside a pentagon.
        """
        diamond, q, r = np.broadcast_arrays(diamond, q, r)
        found = np.full((3, *q.shape), -1)
        for one in np.unique(diamond[diamond >= 0]).tolist():
            mine = diamond == one
            labels = q[mine].astype(np.int64), r[mine].astype(np.int64)
            (left, right), (top, bottom) = ((int(x.min()), int(x.max()) + 1) for x in labels)
            slots = np.full((3, labels[0].size), -1)
            for facet in self.facets(one, Box(top, bottom, left, right)):
                inside = facet.shape.contains(*labels)
                slots[0, inside] = facet.diamond
                slots[1:, inside] = facet.there(labels[0][inside], labels[1][inside])
            found[:, mine] = slots
        return found


PLANE = Surface()


@dataclass(frozen=True)
class Torus(Surface):
    """A box that repeats without end."""

    box: Box

    def facets(self, diamond: int, window: Box) -> list[Facet]:
        """Each repeat of the box that meets the window."""
        (rows, columns), (top, _, left, _) = self.box.shape, self.box
        down = range((window.r_start - top) // rows, -((top - window.r_stop) // rows))
        across = range((window.q_start - left) // columns, -((left - window.q_stop) // columns))
        shifts = [(-columns * j, -rows * i) for i in down for j in across]
        whole = Parallelogram.of(self.box)
        return [Facet(whole.before(IDENTITY, [one]), diamond, IDENTITY, one) for one in shifts]


@dataclass(frozen=True)
class Icosahedron(Surface):
    """Ten diamonds of two faces each. `edge` leads from one vertex to the next, as ``(q, r)``.

    A diamond has the corners 0, ``left``, ``down`` and their sum, where ``left`` is minus the edge
    and ``down`` is the edge turned by 60°. It holds the cells inside it and on its two sides at 0.
    The north vertex is ``left`` of diamond 0, and the south one ``down`` of diamond 9.
    """

    edge: Pair
    projection: str = "ISEA"

    dims: ClassVar[tuple[str, ...]] = (DIAMOND, "r", "q")
    turns: ClassVar[tuple[Matrix, ...]] = (SIXTH_TURN,)

    @property
    def cells_in_diamond(self) -> int:
        """The number of cells in a diamond; the globe has ten times as many, and two more."""
        m, n = self.edge
        return m * m + m * n + n * n

    @property
    def pentagons(self) -> tuple[Pair, ...]:
        """The four corners."""
        m, n = self.edge
        return (0, 0), (-m, -n), (-n, m + n), (-m - n, m)

    @property
    def width(self) -> float:
        """The height of a face."""
        return math.sqrt(0.75 * self.cells_in_diamond)

    @property
    def matrix(self) -> Matrix:
        """The edge and its turn by 60°, as columns: from a diamond of side 1 to the labels."""
        m, n = self.edge
        return (m, -n), (n, m + n)

    @cached_property
    def outline(self) -> Parallelogram:
        """A diamond with all four of its sides."""
        (m, n), size = self.edge, self.cells_in_diamond
        return Parallelogram(Band(m + n, n, -size, 0), Band(-n, m, 0, size))

    @cached_property
    def body(self) -> Parallelogram:
        """The slots that hold a cell in every diamond."""
        across, down = self.outline
        return Parallelogram(across._replace(low=across.low + 1), down._replace(high=down.high - 1))

    @cached_property
    def box(self) -> Box:
        """The slots of a diamond."""
        return self.outline.box

    def cells(self, diamond: int) -> tuple[Parallelogram, ...]:
        """The body, and in the diamonds 0 and 9 a vertex."""
        return (self.body, self._vertex(diamond)) if diamond in (0, 9) else (self.body,)

    def facets(self, diamond: int, window: Box) -> list[Facet]:
        """Those of `unfolded` that meet the window."""
        return [facet for facet in self.unfolded(diamond) if facet.shape.clipped(window)]

    def unfolded(self, diamond: int) -> tuple[Facet, ...]:
        """A diamond, the six that touch it, and its vertex. A wedge stays open at each corner."""
        return self._unfoldings[diamond]

    def coarser(self, dilation: ArrayLike) -> Icosahedron | None:
        """The dilation must commute with the turn by 60°, and have the vertices among its cells."""
        (a, b), (c, d) = dilation if isinstance(dilation, tuple) else np.asarray(dilation).tolist()
        (m, n), size = self.edge, a * d - b * c
        if (b, d) != (-c, a + c) or (d * m - b * n) % size or (a * n - c * m) % size:
            return None
        return icosahedron(((d * m - b * n) // size, (a * n - c * m) // size), self.projection)

    def wrapped(self, box: Box) -> Surface:
        """Refused."""
        raise ValueError("a globe has seams and does not wrap: use mode='extend'")

    def coords(self) -> dict[Hashable, xr.Variable]:
        """``diamond_size`` where that says all, and else the edge and the projection."""
        if self.projection == "ISEA" and self.edge[0] > 0 == self.edge[1]:
            return {DIAMOND_SIZE: xr.Variable((), self.edge[0])}
        numbers = (*self.edge, PROJECTIONS.index(self.projection))
        return {name: xr.Variable((), n) for name, n in zip(EDGE_COORDS, numbers, strict=True)}

    def __reduce__(self) -> tuple:
        return icosahedron, (self.edge, self.projection)

    def __str__(self) -> str:
        return f"the {self.projection} globe with the edge {self.edge}"

    @cached_property
    def _unfoldings(self) -> list[tuple[Facet, ...]]:
        return [tuple(self._unfold(diamond)) for diamond in range(10)]

    def _unfold(self, diamond: int) -> Iterator[Facet]:
        for to, turn, steps in _seams(diamond):
            q, r = (np.array(self.matrix, object) @ steps).tolist()
            yield Facet(self.body.before(turn, [(q, r)]), to, turn, (q, r))
        yield Facet(self._vertex(diamond), 0 if diamond < 5 else 9)

    def _vertex(self, diamond: int) -> Parallelogram:
        m, n = self.edge
        q, r = (-m, -n) if diamond < 5 else (-n, m + n)
        return Parallelogram.of(Box(r, r + 1, q, q + 1))


@lru_cache(maxsize=128)
def icosahedron(edge: Pair, projection: str = "ISEA") -> Icosahedron:
    """The icosahedron with this edge, with what was derived from it before."""
    return Icosahedron((int(edge[0]), int(edge[1])), projection)


def globe_of(image: xr.DataArray | xr.Dataset) -> Icosahedron | None:
    """The globe that an image or a part of it, such as one diamond, belongs to."""
    coords = image.coords.variables
    names = (DIAMOND_SIZE,) if DIAMOND_SIZE in coords else EDGE_COORDS
    if not all(name in coords for name in names):
        if DIAMOND in image.dims or any(name in coords for name in EDGE_COORDS):
            raise _unmarked()
        return None
    if any(coords[name].ndim for name in names):
        raise _unmarked()
    numbers = [int(coords[name].data) for name in names]
    if len(numbers) == 1:
        return icosahedron((numbers[0], 0))
    return icosahedron((numbers[0], numbers[1]), PROJECTIONS[numbers[2]])


def whole_surface_of(image: xr.DataArray | xr.Dataset) -> Surface:
    """The surface that an image belongs to, also if it is one diamond alone."""
    return globe_of(image) or PLANE


def spatial_dims(image: xr.DataArray) -> tuple[str, ...]:
    """The dims of one slice, ``([diamond,] r, q)``."""
    return tuple(dim for dim in whole_surface_of(image).dims if dim in image.dims)


def with_surface_dims(image: xr.DataArray) -> xr.DataArray:
    """An image with all dims of its surface: a diamond that was taken out is put back."""
    lost = [dim for dim in whole_surface_of(image).dims if dim not in image.dims]
    return image.expand_dims(lost, image.ndim - 2) if lost else image


def surface_of(image: xr.DataArray | xr.Dataset) -> Surface:
    """What a filter sees. A diamond that was taken out of its globe is a plane."""
    if DIAMOND not in image.dims:
        return PLANE
    if DIAMOND not in image.coords or (globe := globe_of(image)) is None:
        raise _unmarked()
    labels = image.coords.variables[DIAMOND].values.tolist()
    if len(set(labels)) < len(labels) or not set(labels) <= set(range(10)):
        raise ValueError(f"a globe has each of the diamonds 0 to 9 at most once, not {labels}")
    return globe


def _unmarked() -> ValueError:
    return ValueError(
        f"the dim {DIAMOND!r} marks a globe, which needs its labels and the scalar coordinate "
        f"{DIAMOND_SIZE!r}, or on H3 {', '.join(EDGE_COORDS)}. Arithmetic between different globes "
        "drops them: restore them with hexarray.from_axial(array, like=globe), or rename the dim "
        "if it is a batch"
    )


def _seams(diamond: int) -> list[tuple[int, Matrix, Pair]]:
    """Each diamond of an unfolding, with its turn, and its shift in edges."""
    d, ring = diamond % 5, diamond - diamond % 5
    vertex = np.array((-1, 0) if diamond < 5 else (0, 1))
    # The diamonds of one ring are turned against each other about the vertex that they share.
    onward, backward = (_BACK_TURN, SIXTH_TURN) if diamond < 5 else (SIXTH_TURN, _BACK_TURN)
    seams: list = []
    for steps in (0, 1, -1, 2, -2):
        turn = np.linalg.matrix_power(onward if steps > 0 else backward, abs(steps))
        shift = tuple((vertex - turn @ vertex).tolist())
        seams.append((ring + (d + steps) % 5, tuple(map(tuple, turn.tolist())), shift))
    if diamond < 5:
        return [*seams, (d + 5, IDENTITY, (0, -1)), ((d - 1) % 5 + 5, IDENTITY, (-1, 0))]
    return [*seams, (d, IDENTITY, (0, 1)), ((d + 1) % 5, IDENTITY, (1, 0))]
