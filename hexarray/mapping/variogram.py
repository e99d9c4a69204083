"""The empirical variogram of a slice, as sums that each tile contributes to."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from hexarray.box import Box
from hexarray.engine import inlined, kernel, row
from hexarray.mapping.measurements import Measurements
from hexarray.mapping.model import WIDTHS, correlations

# One class of lags for each of 1, √2, √3, 2, 3, 4, 6, 8, 12 and so on to 96 spacings.
_BOUNDS = (0, 1.2, 1.55, 1.9, 2.45, 3.5, 4.9, 6.9, 9.8, 13.9, 19.6, 27.7, 39.2, 55.4, 78.4, 111)

# The order of a difference, and the bounds of its step. The higher orders are blind to a slope, so
# they show a faint noise under a smooth field.
_CLASSES = [(1, *bounds) for bounds in pairwise(_BOUNDS)]
_CLASSES += [(2, 0, 1.2), (4, 0, 1.2), (4, 1.9, 2.1), (4, 3.9, 4.1)]
_ORDERS = np.array([order for order, *_ in _CLASSES])

#: The steps between the cells of a difference, as multiples of its lag.
MULTIPLES = np.arange(_ORDERS.max() + 1)

#: How many labels apart the cells of a pair may be.
LONGEST_STEP = 128

# In each class a tile tries about this many pairs, and at least a few for each cell.
_PAIRS_TRIED, _LEAST_FOR_EACH_CELL = 2**16, 3

# A cell counts for less if its sigma is more than this many times the tile's median, and more than
# the spread of the values. To weigh all would bias the mean where the noise grows with the value.
_TRUSTED_SIGMA = 2

# Neighbours differ by far less than that spread, so it comes to count only gradually, by this lag.
_LONG_LAG = 16

# The sums over the differences of a class. All but the first are weighted, and the last is one for
# each of the `MULTIPLES`.
_COUNT, _WEIGHT, _SQUARED_LAG, _VALUES, _CROSS, _GUIDE, _TURNED = range(7)
# From `_TURNED` on: 1 and the last three, each times the cosine and the sine of twice the angle.
_NOISE = _TURNED + 8
_SUMS = _NOISE + len(MULTIPLES)
_VALUE_OF, _GUIDE_OF, _SIGMA_OF, _TRUST_OF = range(4)


class Survey(NamedTuple):
    """What a tile, or a whole slice, says of the image and its guide.

    Attributes
    ----------
    cell_count, weight : float
        The number of valid cells, and the sum of their weights.
    means, squares : numpy.ndarray
        Of the image and the guide: two means, and the 2 × 2 sums of products about them.
    stated, noise : float
        The weight of the cells that have a sigma, and their weighted sum of its square.
    shared : numpy.ndarray
        Each level's correlation, summed over all pairs of cells.
    sums : numpy.ndarray
        For each class of lags, the sums from which `Variogram` is made.
    """

    cell_count: float
    weight: float
    means: np.ndarray
    squares: np.ndarray
    stated: float
    noise: float
    shared: np.ndarray
    sums: np.ndarray

    def joined(self, other: Survey) -> Survey:
        """The survey of both."""
        if not self.cell_count or not other.cell_count:
            return self if self.cell_count else other
        total = Survey(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]
        step, share = other.means - self.means, other.weight / total.weight
        squares = total.squares + self.weight * share * np.outer(step, step)
        return total._replace(means=self.means + share * step, squares=squares)


NOTHING = Survey(0, 0, np.zeros(2), np.zeros((2, 2)), 0, 0, 0 * WIDTHS, np.zeros((0, _SUMS)))


class Variogram(NamedTuple):
    """For each class: the mean squares and products of its differences, whose taps have the norm 1.

    Those of the order 1 are the semivariances. `noise` has, for each of the `MULTIPLES` of the lag,
    the factor on the stated noise's correlation there; `unit` has the same for a deviation of 1.
    `turns` is the mean of ``exp(2j * angle)`` of the steps, and `turned` has its means times the
    three squares and products.
    """

    counts: np.ndarray
    orders: np.ndarray
    squared_lags: np.ndarray
    values: np.ndarray
    cross: np.ndarray
    guide: np.ndarray
    noise: np.ndarray
    unit: np.ndarray
    turns: np.ndarray
    turned: np.ndarray

    @classmethod
    def of(cls, survey: Survey, least: int) -> Variogram:
        """The classes that have at least so many differences."""
        kept = np.flatnonzero(survey.sums[:, _COUNT] >= least)
        sums, unit = survey.sums[kept], np.zeros((len(kept), len(MULTIPLES)))
        for factors, order in zip(unit, _ORDERS[kept], strict=True):
            products = np.correlate(_taps(order), _taps(order), "full")[order:]
            factors[: order + 1] = [products[0], *(2 * products[1:])]
        means = sums / sums[:, [_WEIGHT]]
        squared_lags, values, cross, guide = means[:, _SQUARED_LAG:_TURNED].T
        turned = means[:, _TURNED:_NOISE:2] + 1j * means[:, _TURNED + 1 : _NOISE : 2]
        counts, noise = sums[:, _COUNT], means[:, _NOISE:]
        return cls(
            counts,
            _ORDERS[kept],
            squared_lags,
            values,
            cross,
            guide,
            noise,
            unit,
            turned[:, 0],
            turned[:, 1:],
        )

    def expected(self, factors: np.ndarray, widths: Any) -> np.ndarray:
        """The mean squares under Gaussian covariances. `factors` is `noise` or `unit`."""
        squared_distances = np.outer(self.squared_lags, MULTIPLES**2)
        squares = np.einsum("cm,cm...->c...", factors, correlations(squared_distances, widths))
        # The differences of a very wide level are lost in rounding.
        return np.where(1e-13 * factors[:, 0] < squares.T, squares.T, 0).T

    def residual(self, slope: float) -> np.ndarray:
        """The mean squares of the image less `slope` times the guide."""
        return np.maximum(self.values - 2 * slope * self.cross + slope**2 * self.guide, 0)


def surveyed(found: Measurements, is_own: np.ndarray, basis: np.ndarray) -> Survey:
    """The survey of a tile, from its own cells and the pairs that begin in them."""
    if not (count := np.count_nonzero(is_own)):
        return NOTHING
    sigma = found.sigma
    trust = short_trust = np.ones(len(sigma))
    if (noisy := sigma[sigma > 0]).size:
        sigma = np.where(sigma == sigma, sigma, median := np.median(noisy))
        usual = _TRUSTED_SIGMA * median
        short_trust = 1 / np.maximum(1, sigma / usual) ** 2
        trust = 1 / np.maximum(1, sigma / max(usual, found.values[sigma <= usual].std())) ** 2
    cells = np.column_stack([found.values, np.nan_to_num(found.guide), np.nan_to_num(sigma), trust])

    own, weights, columns = found.selected(is_own), trust[is_own], cells[is_own, :2]
    weight = weights.sum()
    # Taken from the first cell, the mean of a constant is exact.
    means = columns[0] + weights @ (columns - columns[0]) / weight
    squares = (columns - means).T * weights @ (columns - means)
    stated, noise = weights @ (own.sigma == own.sigma), weights @ np.nan_to_num(own.sigma) ** 2
    spread = (basis @ [own.q, own.r]).var(axis=1).mean()
    shared = weight**2 * WIDTHS**2 / (WIDTHS**2 + 2 * spread)
    sums = _pair_sums(found, is_own, cells, short_trust, basis)
    return Survey(float(count), weight, means, squares, stated, noise, shared, sums)


def _pair_sums(
    found: Measurements,
    is_own: np.ndarray,
    cells: np.ndarray,
    short_trust: np.ndarray,
    basis: np.ndarray,
) -> np.ndarray:
    box = Box(*map(int, (found.r.min(), found.r.max() + 1, found.q.min(), found.q.max() + 1)))
    padded = box.grown(LONGEST_STEP)
    places = (found.r - padded.r_start) * padded.shape[1] + found.q - padded.q_start
    numbers = np.zeros(padded.size, np.int32)
    numbers[places] = np.arange(1, len(places) + 1)
    starts, sums = places[is_own], np.zeros((len(_CLASSES), _SUMS))
    trust = cells[:, _TRUST_OF].copy()
    wanted = max(_PAIRS_TRIED // len(starts), _LEAST_FOR_EACH_CELL)
    for total, order, (q, r, shapes) in zip(sums, _ORDERS, _offsets(*basis.ravel()), strict=True):
        if tried := min(wanted, len(q)):
            steps = r * padded.shape[1] + q
            if short_trust.min() < 1:
                share = np.clip(math.log(shapes[:, 0].mean(), _LONG_LAG**2), 0, 1)
                cells[:, _TRUST_OF] = short_trust ** (1 - share) * trust**share
            _add_differences(numbers, cells, starts, steps, shapes, tried, _taps(order), total)
            total[_WEIGHT:] *= len(q) / tried
    return sums


def _taps(order: int) -> np.ndarray:
    taps = np.array([(-1) ** k * math.comb(order, k) for k in range(order + 1)])
    return taps / np.linalg.norm(taps)


@lru_cache(maxsize=16)
def _offsets(*basis: float) -> list[tuple[np.ndarray, ...]]:
    """For each class, half of its steps ``q`` and ``r``, shuffled, and their lengths and turns."""
    r, q = np.mgrid[: LONGEST_STEP + 1, -LONGEST_STEP : LONGEST_STEP + 1].reshape(2, -1)
    shuffled = np.random.default_rng(0).permutation(np.flatnonzero((r > 0) | (q > 0)))
    q, r = q[shuffled], r[shuffled]
    squares, labels = ((np.reshape(basis, (2, 2)) @ [q, r]) ** 2).sum(axis=0), np.maximum(abs(q), r)
    classes = (
        (low**2 < squares) & (squares <= high**2) & (order * labels <= LONGEST_STEP)
        for order, low, high in _CLASSES
    )
    turns = ([1, 1j] @ np.reshape(basis, (2, 2)) @ [q, r]) ** 2 / squares
    shapes = np.column_stack([squares, turns.real, turns.imag])
    return [(q[chosen], r[chosen], shapes[chosen]) for chosen in classes]


@kernel
def _add_differences(
    numbers: Any,
    cells: Any,
    starts: Any,
    steps: Any,
    shapes: Any,
    tried: int,
    taps: Any,
    sums: Any,
) -> None:
    """From each cell, try the next few of the `steps`. `numbers` counts the `cells` from 1."""
    at, size, found = 0, len(taps), np.empty(len(taps), np.int64)
    for start in starts:
        for _ in range(tried):
            at, k = at + 1 if at + 1 < len(steps) else 0, 0
            while k < size and numbers[start + k * steps[at]]:
                found[k] = numbers[start + k * steps[at]] - 1
                k += 1
            if k == size:
                _add_difference(cells, found, taps, row(shapes, at), sums)


@inlined
def _add_difference(cells: Any, found: Any, taps: Any, shape: Any, sums: Any) -> None:
    first = row(cells, found[0])
    value, guide, trust, is_noisy = 0.0, 0.0, first[_TRUST_OF], first[_SIGMA_OF] > 0
    for k in range(1, len(taps)):
        cell = row(cells, found[k])
        value += taps[k] * (cell[_VALUE_OF] - first[_VALUE_OF])
        guide += taps[k] * (cell[_GUIDE_OF] - first[_GUIDE_OF])
        trust, is_noisy = min(trust, cell[_TRUST_OF]), is_noisy | (cell[_SIGMA_OF] > 0)
    weight = trust**2
    sums[_COUNT] += 1
    sums[_WEIGHT] += weight
    sums[_SQUARED_LAG] += weight * shape[0]
    sums[_VALUES] += weight * value * value
    sums[_CROSS] += weight * value * guide
    sums[_GUIDE] += weight * guide * guide
    for k, product in enumerate((1.0, value * value, value * guide, guide * guide)):
        sums[_TURNED + 2 * k] += weight * product * shape[1]
        sums[_TURNED + 2 * k + 1] += weight * product * shape[2]
    for k in range(len(taps) * is_noisy):
        one = weight * taps[k] * cells[found[k], _SIGMA_OF]
        for j in range(k + 1):
            sums[_NOISE + k - j] += (1 + (j < k)) * one * taps[j] * cells[found[j], _SIGMA_OF]
