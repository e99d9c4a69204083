"""From a slice's variogram to the variances of its levels and of its noise."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from hexarray.mapping.anisotropy import stretch_of
from hexarray.mapping.model import LEVELS, WIDTHS, Model, correlations
from hexarray.mapping.variogram import Survey, Variogram

#: Fewer values, or fewer classes of lags with so many pairs, cannot be fitted.
LEAST_VALUES, _LEAST_CLASSES, _LEAST_PAIRS = 50, 3, 20

# Relative errors that no number of pairs removes: of a semivariance, of a higher difference, and
# of the slice's whole variance.
_PAIR_ERROR, _HIGHER_ERROR, _VARIANCE_ERROR = 0.005, 0.03, 0.1

# The field's own chance errors are much alike from one lag to the next, and the levels follow them.
# This share of their variance is not.
_UNSHARED = 0.2

# A level is wider than the data if the slice's variance shows less than this share of its own.
_WIDE = 0.3

# The variogram cannot tell wider levels apart. They share what it leaves of the slice's variance.
_WIDEST_LAG = 96

# What a correlation of the noise must take off chi-squared: two standard errors.
_SIGNIFICANT = 4.0

# The correlations that "auto" chooses from. Narrower ones leave noise as good as white.
_AUTO_CORRELATIONS = (0.0, *np.arange(0.35, 1.51, 0.025))

# How nearly a stated variance is taken to be right, when "auto" chooses.
_STATED_ERROR = 0.05

# Noise cannot be told from a level that is less than this many times as wide.
_DISTINCT = 1.5

# Noise cannot be told from the field if no lag is shorter than this.
_NEIGHBOURLY = 3.5

# It is then taken as at least this share of the shortest lag's semivariance.
_UNSEEN_NOISE = 0.25

# The guide's slope is fitted at lags up to this, which are those that gaps are filled across.
_GUIDED_LAG = 32


class _Fit(NamedTuple):
    """`noise` is a variance, or the factor on the stated ones."""

    misfit: float
    variances: np.ndarray
    white: float
    noise: float


class _Equations(NamedTuple):
    """The variogram's classes, and last the whole variance, in units of that variance.

    `stated` is the mean variance of the noise, or None if it is to be fitted.
    """

    variogram: Variogram
    observed: np.ndarray
    errors: np.ndarray
    levels: np.ndarray
    cell_count: float
    stated: float | None

    @classmethod
    def of(cls, variogram: Variogram, survey: Survey, stated: float | None) -> _Equations:
        """`variogram` is of the field that is to be fitted, and scaled."""
        observed, is_pair = np.maximum(variogram.values, 1e-12), variogram.orders == 1
        # Pairs that lie within a lag of each other see the same field, though not the same noise.
        overlap = np.minimum(2 * variogram.squared_lags / survey.cell_count, 0.25)
        overlap *= _UNSHARED * (1 - observed.min() / observed) ** 2
        least = np.where(is_pair, _PAIR_ERROR, _HIGHER_ERROR)
        errors = observed * np.sqrt(2 * variogram.orders / variogram.counts + overlap + least**2)
        shown = 1 - survey.shared / survey.weight**2
        levels = np.vstack([variogram.expected(variogram.unit, WIDTHS), shown])
        levels[:-1, WIDTHS > _WIDEST_LAG] = 0
        errors = np.append(errors, _VARIANCE_ERROR)
        return cls(variogram, np.append(observed, 1), errors, levels, survey.cell_count, stated)

    def noise_column(self, width: float) -> np.ndarray:
        """What the noise adds to each equation, if its covariance has this width."""
        if self.stated is None:
            return np.append(self.variogram.expected(self.variogram.unit, width), 1)
        return np.append(self.variogram.expected(self.variogram.noise, width), self.stated)

    def noise_seen(self, width: float) -> float:
        """The largest factor on the stated noise, up to 1, that the variogram leaves room for."""
        room = (self.observed + 2 * self.errors) / np.maximum(self.noise_column(width), 1e-200)
        return min(1.0, room.min())

    def fit(self, width: float, finest: int, may_be_rough: bool = False) -> _Fit:
        """Non-negative least squares, with the levels from `finest` on, of which -1 is white.

        If the field `may_be_rough`, the finer levels enter as one, whose variance halves with the
        width, and whose factor is given as ``white``.
        """
        from scipy.optimize import nnls

        levels = np.column_stack([np.ones(len(self.observed)), self.levels])
        tail = levels[:, : finest + 1] @ 2.0 ** np.maximum(np.arange(finest + 1), 1)
        levels[:, : finest + 1] = 0
        if may_be_rough:
            levels[:, 0] = tail
        elif width and self.stated is None:
            levels[:, 0] = 1
        matrix = np.column_stack([levels, self.noise_column(width)]) / self.errors[:, None]
        target = self.observed / self.errors
        # A level that is wider than the data is kept near their variance, unless they insist.
        priors = np.diag([0, *(self.levels[-1] < _WIDE), 0.0])
        matrix, target = np.vstack([matrix, priors]), np.append(target, np.zeros(len(priors)))
        if self.stated is not None:
            # The noise that was drawn has the stated variance only to within its sampling error.
            tolerance = math.sqrt(2 * max(1, math.pi * width**2) / self.cell_count)
            matrix = np.vstack([matrix, np.eye(matrix.shape[1])[-1] / tolerance])
            target = np.append(target, self.noise_seen(width) / tolerance)
        norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
        solution, residual = nnls(matrix / norms, target, maxiter=1000)
        white, *variances, noise = solution / norms
        return _Fit(residual**2, np.array(variances), white, noise)

    def finest_level(self, width: float) -> int:
        """The first level that can be told from the noise."""
        return -1 if self.stated is not None else _first_wider_than(width)


def fitted(
    survey: Survey, correlation: float | str, basis: np.ndarray, is_guided: bool = False
) -> Model | None:
    """The model of a slice, or None if it is empty or its guide is of no use."""
    variogram = Variogram.of(survey, _LEAST_PAIRS)
    is_enough = survey.cell_count >= LEAST_VALUES and sum(variogram.orders == 1) >= _LEAST_CLASSES
    if not survey.cell_count or (
        is_guided and not (is_enough and variogram.guide[variogram.orders == 1].all())
    ):
        return None
    slope = _slope(variogram) if is_guided else 0.0
    mean = survey.means @ [1, -slope]
    variance = max([1, -slope] @ survey.squares @ [1, -slope], 0) / survey.weight
    is_stated = survey.stated > 0
    noise = math.sqrt(survey.noise / survey.stated) if is_stated else 0.0
    if survey.cell_count >= LEAST_VALUES and not variance:
        return Model(
            mean,
            noise / math.sqrt(survey.cell_count),
            np.eye(LEVELS)[-1],
            0,
            noise,
            is_stated,
            slope=slope,
        )
    if not is_enough:
        return _guess(mean, variance, noise if is_stated else None, survey.cell_count)

    scaled = variogram._replace(
        values=variogram.residual(slope) / variance, noise=variogram.noise / variance
    )
    equations = _Equations.of(scaled, survey, noise**2 / variance if is_stated else None)
    if isinstance(correlation, str):
        width = _best_width(equations, basis)
    else:
        width = covariance_width(correlation, basis)
    _, variances, white, factor = _averaged_fit(equations, width)
    if not is_stated:
        # What no two cells share may be field too: about as much as the finest level has.
        is_resolved = variogram.squared_lags[0] <= _NEIGHBOURLY**2
        if (variogram.orders == 1).all() or not is_resolved:
            # Scattered cells cannot rule out some noise, and to leave it out would fit it.
            hidden = equations.errors[0] if is_resolved else _UNSEEN_NOISE * equations.observed[0]
            factor = max(factor, hidden)
        moved = min(variances[0] if is_resolved else math.inf, factor / 2)
        white, factor = white + moved, factor - moved
        noise = math.sqrt(factor * variance)
    # The widest level also carries the uncertainty of the mean.
    variances[-1] += min(variances @ (1 - equations.levels[-1]), 1)
    variances[-1] += min(max(1, 2 * math.pi * width**2) / survey.cell_count, 1)
    floor = 1e-5 * equations.observed[0] + 1e-9 * variances.sum()
    seen = equations.noise_seen(width) if is_stated else 1.0
    model = Model(mean, math.sqrt(variance), variances, white, noise, is_stated, seen, width, floor)
    # Correlated noise has no direction, and the blocks have one metric for it and the field.
    stretch = 0j if width else stretch_of(variogram, slope, variances * variance, survey.cell_count)
    return model._replace(slope=slope, stretch_cos=stretch.real, stretch_sin=stretch.imag)


def covariance_width(correlation: float, basis: np.ndarray) -> float:
    """The width of the covariance of white noise that a Gaussian of `correlation` has blurred.

    That is √2 times as much, but less for a blur so narrow that the lattice samples it coarsely.
    """
    if not correlation or correlation >= 1:
        return math.sqrt(2) * correlation
    cells = np.tensordot(basis, np.mgrid[-5:6, -5:6], 1)
    blur = correlations((cells**2).sum(axis=0), correlation)
    between_neighbours = (blur[1:] * blur[:-1]).sum() / (blur**2).sum()
    return (-2 * math.log(between_neighbours)) ** -0.5 if between_neighbours > 1e-3 else 0.0


def _first_wider_than(width: float) -> int:
    return int(np.searchsorted(WIDTHS, _DISTINCT * width))


def _averaged_fit(equations: _Equations, width: float) -> _Fit:
    """The mean of the fits that stop at each finest level, by their Akaike weights.

    Chance gives the fine levels a little of the noise's variance, and all of that would count as
    error. To leave out a level that is there would hide some.
    """
    fits = [equations.fit(width, level) for level in range(equations.finest_level(width), LEVELS)]
    scores = np.array([fit.misfit - dropped for dropped, fit in enumerate(fits)])
    weights = np.exp((scores.min() - scores) / 2)
    means: list[Any] = [np.average(part, 0, weights) for part in zip(*fits, strict=True)]
    return _Fit(*means)


def _best_width(equations: _Equations, basis: np.ndarray) -> float:
    """The width of noise that best explains what a smooth or a self-similar field cannot."""
    widths = [covariance_width(one, basis) for one in _AUTO_CORRELATIONS]
    misfits = np.array(
        [equations.fit(w, max(_first_wider_than(w), 1), True).misfit for w in widths]
    )
    if equations.stated:
        misfits += [((1 - equations.noise_seen(w)) / _STATED_ERROR) ** 2 for w in widths]
    return widths[0 if misfits[0] <= misfits.min() + _SIGNIFICANT else misfits.argmin()]


def _slope(variogram: Variogram) -> float:
    """The factor on the guide that leaves the least product of semivariances over the lags."""
    near = variogram.squared_lags <= max(_GUIDED_LAG**2, variogram.squared_lags[0])
    near &= variogram.orders == 1
    slope = 0.0
    for _ in range(20):
        left = variogram.residual(slope) + 1e-12 * variogram.values
        if not left[near].all():
            break
        weights = 1 / (np.sqrt(variogram.squared_lags) * left)[near]
        slope = weights @ variogram.cross[near] / (weights @ variogram.guide[near])
    return slope


def _guess(mean: float, variance: float, noise: float | None, count: float) -> Model:
    """A model whose error is at least the largest deviation that so few values allow."""
    from scipy.special import chdtri

    warnings.warn(
        f"{count:.0f} valid cells are too few, or too far apart, to fit the scales of a slice, so "
        "its value is little more than their mean, with a wide error: composite a longer period, "
        "or take a coarser grid",
        stacklevel=1,
    )
    if variance:
        scale = math.sqrt(count * max(variance, (noise or 0) ** 2) / chdtri(count - 1, 0.95))
    else:
        scale = max(abs(mean), noise or 0) or 1.0
    variances, is_stated = np.full(LEVELS, 1 / LEVELS), noise is not None
    deviation = scale if noise is None else noise
    return Model(mean, scale, variances, 1.0, deviation, is_stated, is_fitted=False)
