"""Streaks: a field that changes faster in one direction than across it."""

from __future__ import annotations

import cmath
import math

import numpy as np

from hexarray.mapping.model import WIDTHS, Model
from hexarray.mapping.variogram import Variogram

# The direction is read at these lags, each of which has steps in at least three directions.
_SHORTEST_LAG, _LONGEST_LAG = 2.45, 9.8

# Chance must be this many standard errors from explaining it, and no streak is longer than this
# many times its width.
_STANDARD_ERRORS, _MOST_ELONGATED = 2.5, 3.0


def stretch_of(variogram: Variogram, slope: float, variances: np.ndarray, count: float) -> complex:
    """The logarithm of the factor on distances in the fastest direction, at twice its angle.

    A semivariance that grows as the power ``p`` of the lag varies with the direction by
    ``p * stretch * cos(2 * angle)`` of itself.
    """
    lags = np.sqrt(variogram.squared_lags)
    used = (variogram.orders == 1) & (lags > _SHORTEST_LAG) & (lags < _LONGEST_LAG)
    by_level = variogram.expected(variogram.unit, WIDTHS)[used] * variances
    field = by_level.sum(axis=1)
    if len(field) < 2 or not field.all():
        return 0j
    power = np.polyfit(np.log(lags[used]), np.log(field), 1)[0]
    squares = variogram.residual(slope)[used]
    turned = variogram.turned[used] @ [1, -2 * slope, slope**2] - variogram.turns[used] * squares
    amplitude = np.mean(2 * turned / field)
    # Its variance by chance: from the few independent patches of each level, and from the pairs.
    shares = (by_level / field[:, None]).mean(axis=0)
    chance = 4 * np.pi * shares**2 @ WIDTHS**2 / count
    chance += np.mean(8 * (squares / field) ** 2 / variogram.counts[used]) / len(field)
    if abs(amplitude) ** 2 <= _STANDARD_ERRORS**2 * chance:
        return 0j
    size = math.atanh(min(abs(amplitude) - chance / abs(amplitude), 0.99)) / max(power, 1.0)
    return cmath.rect(min(size, math.log(_MOST_ELONGATED) / 2), cmath.phase(amplitude))


def metric(model: Model, basis: np.ndarray) -> np.ndarray:
    """The lattice's steps in a plane of the same area, in which the field has no direction."""
    along, aslant = model.stretch_cos, model.stretch_sin
    size, directions = math.hypot(along, aslant), np.array([[along, aslant], [aslant, -along]])
    if not size:
        return basis
    return (math.cosh(size) * np.eye(2) + math.sinh(size) / size * directions) @ basis
