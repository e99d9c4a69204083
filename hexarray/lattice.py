"""The geometry of a lattice: where cells lie, and which of them touch."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Steps ``(q, r)`` to the cells that share a side, anticlockwise from ``e_q``.
NEIGHBOURS = {
    "hexagonal": ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)),
    "square": ((1, 0), (0, 1), (-1, 0), (0, -1)),
    "line": ((1, 0), (-1, 0)),
}

# Measured grids are not quite regular, and still belong to their kind.
_IRREGULARITY = 0.1
_SECOND_AXIS = {"hexagonal": complex(0.5, math.sqrt(3) / 2), "square": 1j}


@dataclass(frozen=True)
class Lattice:
    """The centres ``origin + q * e_q + r * e_r`` of an image's cells.

    Parameters
    ----------
    origin : (float, float)
        The centre of cell ``(0, 0)``.
    e_q, e_r : (float, float)
        The steps in x and y when ``q`` or ``r`` grows by one.

    Examples
    --------
    >>> import hexarray as hx
    >>> lattice = hx.from_axial([[1.0, 2.0]], spacing=15).hex.lattice
    >>> lattice.kind, lattice.spacing
    ('hexagonal', 15.0)
    >>> lattice.xy(q=2, r=0)
    (30.0, 0.0)
    """

    origin: tuple[float, float]
    e_q: tuple[float, float]
    e_r: tuple[float, float]

    def __post_init__(self) -> None:
        for name in ("origin", "e_q", "e_r"):
            object.__setattr__(self, name, _point(name, getattr(self, name)))
        if self.cell_area <= 1e-12 * math.hypot(*self.e_q) * math.hypot(*self.e_r):
            raise ValueError(
                f"e_q={self.e_q} and e_r={self.e_r} span no area: give two steps that are "
                "neither zero nor parallel"
            )

    @property
    def basis(self) -> NDArray[np.float64]:
        """The matrix with the columns ``e_q`` and ``e_r``."""
        return np.array([self.e_q, self.e_r]).T

    @property
    def spacing(self) -> float:
        """The distance between neighbouring centres along ``q``."""
        return math.hypot(*self.e_q)

    @property
    def angle(self) -> float:
        """The direction of ``e_q``, in degrees anticlockwise from the x axis."""
        return math.degrees(math.atan2(self.e_q[1], self.e_q[0]))

    @property
    def cell_area(self) -> float:
        """The area of one cell."""
        return abs(self.e_q[0] * self.e_r[1] - self.e_q[1] * self.e_r[0])

    @property
    def kind(self) -> str:
        """``"hexagonal"`` or ``"square"``, mirrored or not, to within 10%; else ``"oblique"``."""
        turn = complex(*self.e_r) / complex(*self.e_q)
        for kind, regular in _SECOND_AXIS.items():
            if abs(complex(turn.real, abs(turn.imag)) - regular) <= _IRREGULARITY:
                return kind
        return "oblique"

    def xy(self, q: Any, r: Any) -> tuple[Any, Any]:
        """The positions of labels, which may be fractional, and numbers or arrays."""
        x, y = (self.origin[i] + q * self.e_q[i] + r * self.e_r[i] for i in range(2))
        return x, y

    def axial(self, x: Any, y: Any) -> tuple[Any, Any]:
        """The fractional labels ``(q, r)`` of positions."""
        east, north = x - self.origin[0], y - self.origin[1]
        q, r = (a * east + b * north for a, b in np.linalg.inv(self.basis).tolist())
        return q, r


def regular_lattice(kind: str, spacing: float, origin: ArrayLike, angle: float) -> Lattice:
    """The hexagonal or square lattice with this spacing, turned by `angle` degrees."""
    if not (_is_finite_number(spacing) and spacing > 0):
        raise ValueError(f"spacing must be a positive number, not {spacing!r}")
    if not _is_finite_number(angle):
        raise ValueError(f"angle must be a finite number of degrees, not {angle!r}")
    turn = math.radians(angle)
    e_q = float(spacing) * complex(math.cos(turn), math.sin(turn))
    e_r = e_q * _SECOND_AXIS[kind]
    return Lattice(_point("origin", origin), (e_q.real, e_q.imag), (e_r.real, e_r.imag))


def coarser_lattice(lattice: Lattice, dilation: ArrayLike, shift: ArrayLike = (0, 0)) -> Lattice:
    """The lattice whose cell ``k`` lies on cell ``dilation @ k + shift`` of `lattice`."""
    e_q, e_r = (lattice.basis @ np.asarray(dilation)).T
    return Lattice(lattice.xy(*np.asarray(shift).tolist()), tuple(e_q), tuple(e_r))


def superbase(basis: NDArray[np.float64]) -> NDArray[np.int64]:
    """Three steps ``(q, r)`` that, with their opposites, lead to every cell that touches.

    They sum to zero and no two of them make an acute angle, which holds for any basis.
    """
    steps = np.array([[1, 0], [-1, 1], [0, -1]])
    while True:
        vectors = steps @ basis.T
        products = np.triu(vectors @ vectors.T, 1)
        first, second = np.unravel_index(products.argmax(), products.shape)
        if products[first, second] <= 1e-9 * abs(np.linalg.det(basis)):
            return steps
        steps = np.array([-steps[first], steps[second], steps[first] - steps[second]])


def cell_outline(lattice: Lattice) -> NDArray[np.float64]:
    """Six corners ``(x, y)``, in turn, of the area nearest to a centre, from that centre.

    On a square lattice two pairs of them coincide.
    """
    a, b, c = superbase(lattice.basis) @ lattice.basis.T
    around = np.array([a, -c, b, -a, c, -b])
    pairs = np.stack([around, np.roll(around, -1, axis=0)], axis=1)
    return np.linalg.solve(pairs, (pairs**2).sum(axis=2, keepdims=True) / 2)[..., 0]


def nearest_cell(lattice: Lattice, x: ArrayLike, y: ArrayLike) -> tuple[NDArray, NDArray]:
    """The labels ``(q, r)`` of the centres nearest to finite positions."""
    first, second, _ = superbase(lattice.basis)
    reduced = coarser_lattice(lattice, np.array([first, -second]).T)
    x, y = np.broadcast_arrays(np.asarray(x, float), np.asarray(y, float))
    u, v = (np.floor(part) for part in reduced.axial(x, y))
    corners = np.array(list(product((0, 1), repeat=2)))
    centres = (reduced.xy(u + du, v + dv) for du, dv in corners)
    chosen = corners[np.argmin([(x - cx) ** 2 + (y - cy) ** 2 for cx, cy in centres], axis=0)]
    u, v = (u + chosen[..., 0]).astype(np.int64), (v + chosen[..., 1]).astype(np.int64)
    return u * first[0] - v * second[0], u * first[1] - v * second[1]


def cells_nearest_to_origin(basis: NDArray, dilation: ArrayLike, shift: ArrayLike) -> NDArray:
    """The cells ``(q, r)`` to which no centre ``dilation @ k + shift`` is nearer than ``k = 0``."""
    coarse = basis @ np.asarray(dilation)
    others = superbase(coarse) @ coarse.T
    extent = np.ceil(abs(others @ np.linalg.inv(basis).T).sum(axis=0) + np.abs(shift)).astype(int)
    cells = np.array(list(product(*(range(-half, half + 1) for half in extent))))
    toward_others = abs((cells - shift) @ basis.T @ others.T) / (others**2).sum(axis=1)
    return cells[(toward_others <= 0.5 + 1e-9).all(axis=1)]


def steps_away(offsets: ArrayLike, kind: str) -> NDArray[np.int64]:
    """How many steps between neighbours it takes to walk each offset ``(q, r)``."""
    q, r = np.moveaxis(np.asarray(offsets), -1, 0)
    return (abs(q) + abs(r) + abs(q + r)) // 2 if kind == "hexagonal" else abs(q) + abs(r)


def squared_lengths(offsets: NDArray) -> NDArray:
    """The square of the length, in spacings, of each offset ``(q, r)`` on hexagons."""
    q, r = np.moveaxis(offsets, -1, 0)
    return q * q + q * r + r * r


def _is_finite_number(value: object) -> bool:
    number = np.asarray(value)
    return number.ndim == 0 and number.dtype.kind in "iuf" and bool(np.isfinite(number))


def _point(name: str, value: Any) -> tuple[float, float]:
    point = np.asarray(value)
    if point.shape != (2,) or point.dtype.kind not in "iuf" or not np.isfinite(point).all():
        raise ValueError(f"{name} must be two finite numbers (x, y), not {value!r}")
    return float(point[0]), float(point[1])
