"""The hexagonal lattice on which scattered centres lie. Points and steps are complex numbers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hexarray.lattice import Lattice

_SIXTH = complex(0.5, math.sqrt(3) / 2)
_SAMPLE = 20_000


class Fit(NamedTuple):
    """A lattice, each point's labels ``(q, r)`` on it, and its distance from there in spacings."""

    lattice: Lattice
    labels: NDArray[np.float64]
    misfits: NDArray[np.float64]

    @property
    def typical_misfit(self) -> float:
        """The root mean square of the misfits."""
        return math.sqrt(np.mean(self.misfits**2))

    @property
    def limit(self) -> float:
        """The largest misfit that is allowed: less for a few points, which fit by chance."""
        return min(0.25, 0.015 * self.misfits.size)

    @property
    def is_close(self) -> bool:
        """Whether the points can be said to lie on the lattice."""
        return self.misfits.max() <= self.limit


def measured(lattice: Lattice, labels: NDArray, points: NDArray) -> Fit:
    """The fit of points to the cells at `labels`."""
    x, y = lattice.xy(*labels)
    return Fit(lattice, labels, abs(x + 1j * y - points) / lattice.spacing)


def fit_lattice(points: NDArray[np.complex128]) -> Fit:
    """The hexagonal lattice that suits two or more distinct points, or else the best attempt.

    Labels start at 0, and ``e_q`` is the axis nearest to x. The order of the points is immaterial.
    """
    order = np.argsort(points)
    points = points[order]
    sample, steps = _steps_to_neighbours(points)
    attempts: list[Fit] = []
    # Most points touch another, unless the lattice is thinly occupied.
    for spacing in _distinct(np.quantile(abs(steps[:, 0]), [0.5, 0.05, 0], method="lower")):
        touching = abs(abs(steps) / spacing - 1) < 0.35
        best = sample[touching.sum(axis=1) == touching.sum(axis=1).max()]
        seed = best[abs(best - best.mean()).argmin()]
        labels = _grown(points - seed, _first_basis(steps[touching]))
        attempts.append(_refined(points, labels - labels.min(axis=1, keepdims=True)))
        if attempts[-1].is_close:
            break
    lattice, labels, misfits = attempts[-1]
    if not attempts[-1].is_close:
        lattice = attempts[0].lattice
        e_q, e_r = complex(*lattice.e_q), complex(*lattice.e_r)
        labels = _rounded(points - complex(*lattice.origin), e_q, e_r)
        misfits = measured(lattice, labels, points).misfits
    back = np.argsort(order)
    return Fit(lattice, labels[:, back], misfits[back])


def _steps_to_neighbours(points: NDArray) -> tuple[NDArray, NDArray]:
    """A sample of the points, and the steps from each to its six nearest."""
    from scipy.spatial import KDTree

    plane = np.column_stack([points.real, points.imag])
    chosen = np.random.default_rng(0).permutation(len(points))[:_SAMPLE]
    tree = KDTree(plane, balanced_tree=False, compact_nodes=False)
    _, nearest = tree.query(plane[chosen], k=min(7, len(points)))
    return points[chosen], points[nearest[:, 1:]] - points[chosen, None]


def _distinct(spacings: NDArray) -> NDArray:
    return spacings[np.append(True, spacings[1:] < 0.9 * spacings[:-1])]


def _first_basis(steps: NDArray) -> NDArray[np.complex128]:
    """``e_q`` and ``e_r`` of the regular lattice whose neighbours are these steps away."""
    degrees = np.angle(np.sum((steps / abs(steps)) ** 6), deg=True) / 6
    # At ±30° two axes are equally near to x; noise must not choose between them.
    direction = np.exp(1j * np.radians((degrees + 29) % 60 - 29))
    sixths = np.rint(np.angle(steps / direction, deg=True) / 60)
    return np.mean(steps / _SIXTH**sixths) * np.array([1, _SIXTH])


def _grown(points: NDArray, basis: NDArray) -> NDArray[np.float64]:
    """Label points outward from the one at 0, refitting the lattice as they join.

    A point joins once the fit predicts its place about as well as a point is measured. So the
    small error of an early fit never adds up to a cell, and a distant patch is entered by one
    point, which the others then follow.
    """
    labels = np.zeros((2, len(points)))
    waiting = np.argsort(abs(points), kind="stable")
    # Rows (1, q, r) and their positions; the first basis counts as two observations.
    factor, target = np.eye(3), np.array([0, *basis])
    waiting, reach = waiting[1:], 0.0
    while waiting.size:
        inverse = np.linalg.inv(factor)
        origin, *steps = inverse @ target
        distances = abs(points[waiting])
        near = waiting[distances <= 2 * max(reach, distances[0])]
        guesses = _rounded(points[near] - origin, *steps)
        rows = np.column_stack([np.ones(near.size), *guesses])
        leverage = ((rows @ inverse) ** 2).sum(axis=1)
        joins = leverage <= 2
        joins[leverage.argmin()] = True
        labels[:, near[joins]] = guesses[:, joins]
        rotation, factor = np.linalg.qr(np.vstack([factor, rows[joins]]))
        target = rotation.T @ np.append(target, points[near[joins]])
        reach = max(reach, abs(points[near[joins]]).max())
        waiting = np.append(near[~joins], waiting[near.size :])
    return labels


def _rounded(points: NDArray, e_q: complex, e_r: complex) -> NDArray[np.float64]:
    """The labels of the nearest cells, on a lattice that is close to regular."""
    area = (e_q.conjugate() * e_r).imag
    q, r = (points.conjugate() * e_r).imag / area, (e_q.conjugate() * points).imag / area
    exact = np.array([q, r, -q - r])
    whole = np.rint(exact)
    whole[abs(whole - exact).argmax(axis=0), np.arange(len(points))] -= whole.sum(axis=0)
    return whole[:2]


def _refined(points: NDArray, labels: NDArray) -> Fit:
    """The least-squares lattice: a regular one, unless the points are clearly a little sheared."""
    middle, centre = labels.mean(axis=1), points[0] + np.mean(points - points[0])
    q, r = labels - middle[:, None]

    def fitted(e_q: complex, e_r: complex) -> Fit:
        origin = centre - middle @ [e_q, e_r]
        lattice = Lattice(*((part.real, part.imag) for part in (origin, e_q, e_r)))
        return measured(lattice, labels, points)

    unit = q + r * _SIXTH
    step = np.vdot(unit, points - centre) / np.vdot(unit, unit).real
    regular = fitted(step, step * _SIXTH)
    (e_q, e_r), _, rank, _ = np.linalg.lstsq(np.column_stack([q, r]), points - centre, rcond=1e-9)
    if rank < 2 or abs(e_r / e_q - _SIXTH) > 0.1:
        return regular
    free = fitted(e_q, e_r)
    gain = len(points) * (regular.typical_misfit**2 - free.typical_misfit**2)
    return free if gain > 10 * free.typical_misfit**2 + 1e-18 else regular
