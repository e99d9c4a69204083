"""The undecimated levels of a bank, and the noise that reaches their bands."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np

import hexarray as hx
from hexarray.banks._pywavelets import is_pywavelet
from hexarray.engine import NEIGHBOURS, Stencil, steps_away
from hexarray.engine.stencil import Weights
from hexarray.transforms.choice import stage_on_plane
from hexarray.transforms.stages import Stage, noise_gains, stage_of, support, undecimated
from hexarray_skimage._arguments import whole_number
from hexarray_skimage._footprints import disc_offsets, gaussian_at, squared_lengths

#: The default bank: the tight frame of the linear box spline.
FRAME = "hex-frame-courant"

#: A cell and its neighbours.
SEVEN = np.array([(0, 0), *NEIGHBOURS["hexagonal"]])

_MOST_LEVELS = 20
# A Gaussian is cut off at this share of its peak, which it reaches within so many widths.
_LEAST_BLUR_WEIGHT, _BLUR_RADIUS = 1e-4, 4.7


class Level:
    """What shrinkage needs of an undecimated `stage`.

    Attributes
    ----------
    analysis, synthesis : list of Weights
        The filters, low-pass first.
    low_pass : Stencil
        To the next approximation.
    mean_variance : Stencil
        From the variance of each cell to the mean variance under the filters.
    analysis_radius, synthesis_radius : int
        How many steps away the filters read.
    around : numpy.ndarray
        A cell and its six neighbours at this scale.
    """

    def __init__(self, stage: Stage) -> None:
        self.analysis, self.synthesis = stage.analysis_taps, stage.synthesis_taps
        self.low_pass = Stencil.analysing(self.analysis[:1])
        self.mean_variance = Stencil.analysing([_mean_power(self.analysis)])
        self.analysis_radius = radius_of(support(self.analysis))
        self.synthesis_radius = radius_of(support(self.synthesis))
        self.around = SEVEN @ np.transpose(stage.spread or ())


def radius_of(offsets: np.ndarray) -> int:
    """The steps to the farthest tap."""
    return int(steps_away(offsets, "hexagonal").max())


def _mean_power(filters: list[Weights]) -> Weights:
    offsets, tap = np.unique(np.vstack([at for at, _ in filters]), axis=0, return_inverse=True)
    powers = np.concatenate([weights**2 / (weights @ weights) for _, weights in filters])
    return offsets, np.bincount(tap.ravel(), powers) / len(filters)


def bank_of(wavelet: Any, default: str) -> hx.FilterBank:
    """The bank for hexagons that the argument ``wavelet`` names."""
    if not (isinstance(wavelet, str | hx.FilterBank | None) or is_pywavelet(wavelet)):
        raise TypeError(
            "on a hexagonal image, wavelet must be a name from hexarray.list_banks() or a "
            f"hexarray.FilterBank, not {type(wavelet).__name__}"
        )
    if isinstance(wavelet, str) and wavelet in ("db1", "haar"):  # scikit-image's default
        wavelet = "hex-haar"
    bank = hx.filter_bank(default if wavelet is None else wavelet)
    if bank.lattice == "square":
        raise ValueError(
            f"wavelet={bank.name or bank!r} is for a square lattice, and the image is hexagonal: "
            f"leave it out, or take one of hexarray.list_banks('hexagonal'), such as {default!r}"
        )
    return bank


def level_count(name: str, value: Any, least: int) -> int:
    """The argument `name`, if it is a number of levels."""
    if (count := whole_number(name, value, least)) > _MOST_LEVELS:
        raise ValueError(f"{name}={count} is deeper than any image: give {_MOST_LEVELS} at most")
    return count


@lru_cache(maxsize=64)
def centred_stage(bank: hx.FilterBank) -> Stage:
    """A bank's stage, with each band moved so that a coefficient lies on the cells that it sees."""
    stage = stage_on_plane(bank, "qr")
    centres = [_centre(one) for one in stage.analysis]
    analysis, synthesis = (
        tuple(hx.Filter(f.offsets - at, f.values) for f, at in zip(side, centres, strict=True))
        for side in (stage.analysis, stage.synthesis)
    )
    return stage_of(stage.dilation, analysis, synthesis)


@lru_cache(maxsize=256)
def level_of(bank: hx.FilterBank, depth: int) -> Level:
    """A level, from 0."""
    return Level(undecimated([centred_stage(bank)] * (depth + 1))[-1])


def levels_for(bank: hx.FilterBank, coarsening: float) -> int:
    """How many levels make lengths so many times as coarse."""
    return math.ceil(round(2 * math.log(coarsening, centred_stage(bank).density), 9))


def _centre(taps: hx.Filter) -> np.ndarray:
    """The cell nearest to the middle of a filter's energy, or the origin where two tie."""
    middle = taps.values**2 @ taps.offsets / (taps.values**2).sum()
    cells = np.round(middle).astype(int) + SEVEN
    distances = squared_lengths(cells - middle).round(9)
    nearest = cells[distances == distances.min()]
    return nearest[0] if len(nearest) == 1 else np.zeros(2, int)


def blur(correlation: float) -> Weights:
    """The Gaussian of norm 1 that turns white noise into noise of this `correlation`."""
    offsets = disc_offsets(_BLUR_RADIUS * correlation)
    weights = gaussian_at(offsets, correlation)
    kept = weights > _LEAST_BLUR_WEIGHT
    return offsets[kept], weights[kept] / np.linalg.norm(weights[kept])


def noise_covariance(offsets: np.ndarray, correlation: float) -> np.ndarray:
    """The covariance matrix of unit noise among the cells at `offsets`."""
    taps, weights = blur(correlation)
    edge = abs(taps).max() + abs(offsets).max()
    plane = np.zeros((2 * edge + 1,) * 2)
    plane[*(taps + edge).T] = weights
    seen = np.array([np.roll(plane, shift, (0, 1)).ravel() for shift in offsets])
    return seen @ seen.T


@lru_cache(maxsize=256)
def band_gains(stages: tuple[Stage, ...], correlation: float) -> np.ndarray:
    """`noise_gains` for correlated noise: its blur is a first stage, which decimates nothing."""
    blurs = (hx.Filter(*blur(correlation)),) * len(stages[0].analysis)
    return noise_gains((stage_of(((1, 0), (0, 1)), blurs, blurs), *stages))[1:]
