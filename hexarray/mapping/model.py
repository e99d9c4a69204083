"""The covariance that kriging assumes: a sum of Gaussians, one for each dyadic level."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

LEVELS = 10

#: The width of each level's covariance, in spacings. It is nearly that of white noise on the
#: level's own lattice, refined with the box-spline low-pass.
WIDTHS = 0.75 * 2.0 ** np.arange(LEVELS)


class Model(NamedTuple):
    """What was fitted to a slice. Variances are in units of ``scale**2``.

    Attributes
    ----------
    mean, scale : float
        The field is ``mean + slope * guide + scale * (the sum of the levels)``.
    variances : numpy.ndarray
        Those of the levels.
    white : float
        The variance of the field that no two cells share.
    noise : float
        The deviation of one measurement, in the image's units: fitted, or the typical stated one.
    is_stated : bool
        Whether each measurement has its own `sigma`.
    noise_seen : float
        The share of the stated noise's variance that the differences between cells bear out.
    noise_width : float
        The width of the noise's covariance, or 0 if it is white.
    floor : float
        A little white noise that keeps every system of equations well conditioned.
    is_fitted : bool
        False for the wide guess that stands in when values are too few.
    stretch_cos, stretch_sin : float
        The two parts of `anisotropy.stretch_of`.
    """

    mean: float
    scale: float
    variances: np.ndarray
    white: float
    noise: float
    is_stated: bool
    noise_seen: float = 1.0
    noise_width: float = 0.0
    floor: float = 1e-9
    is_fitted: bool = True
    slope: float = 0.0
    stretch_cos: float = 0.0
    stretch_sin: float = 0.0

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> Model | None:
        """The inverse of `packed`."""
        if np.isnan(numbers[0]):
            return None
        first = cls._fields.index("variances")
        rest: list[Any] = numbers[first + LEVELS :].tolist()
        return cls(*numbers[:first].tolist(), numbers[first : first + LEVELS], *rest)  # type: ignore[call-arg]


#: How many numbers a packed model has, and which of them is its noise.
PACKED, PACKED_NOISE = len(Model._fields) + LEVELS - 1, Model._fields.index("noise") + LEVELS - 1


def packed(model: Model | None) -> np.ndarray:
    """A model as floats, which an array can hold for each slice. NaN stands for none."""
    return np.full(PACKED, np.nan) if model is None else np.hstack(list(model), dtype=float)


def correlations(squared_distances: Any, widths: Any) -> np.ndarray:
    """Gaussians, with the `widths` along a last axis. A width of 0 is white."""
    return np.exp(-np.divide.outer(squared_distances, 2 * np.square(widths) + 1e-30))
