"""The undecimated levels of a bank, and the noise that reaches their bands."""

from __future__ import annotations

from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

import hexarray as hx
from hexarray.engine import NEIGHBOURS, Stencil, steps_away
from hexarray.engine.stencil import Weights
from hexarray_skimage._arguments import whole_number
from hexarray_skimage._footprints import disc_offsets, gaussian_at, squared_lengths

#: The offsets ``(q, r)`` of a filter, one row a tap, and its weights.

FRAME = "hex-frame-courant"

#: A cell and its neighbours.
SEVEN = np.array([(0, 0), *NEIGHBOURS["hexagonal"]])

_MOST_LEVELS = 20


class Level:
    """One undecimated level: a bank's filters with their taps moved apart by the matrix `spread`.

    Attributes
    ----------
    analysis, synthesis : list of Weights
        The filters, low-pass first.
    smooth : Stencil
        To the next approximation.
    spread_noise : Stencil
        From the variance of each cell to the mean variance under the filters.
    looks, returns : int
        How many steps away analysis and synthesis read.
    around : numpy.ndarray
        A cell and its six neighbours at this scale.
    """

    def __init__(
        self, analysis: list[Weights], synthesis: list[Weights], spread: np.ndarray
    ) -> None:
        analysis, synthesis = (
            [(offsets @ spread.T, weights) for offsets, weights in side]
            for side in (analysis, synthesis)
        )
        self.analysis, self.synthesis = analysis, synthesis
        self.smooth = Stencil.analysing(analysis[:1])
        self.spread_noise = Stencil.analysing([_mean_power(analysis)])
        self.looks, self.returns = (
            max(reach(offsets) for offsets, _ in side) for side in (analysis, synthesis)
        )
        self.around = SEVEN @ spread.T


def reach(offsets: np.ndarray) -> int:
    """The steps to the farthest tap."""
    return int(steps_away(offsets, "hexagonal").max())


def _mean_power(filters: list[Weights]) -> Weights:
    offsets, tap = np.unique(np.vstack([at for at, _ in filters]), axis=0, return_inverse=True)
    powers = np.concatenate([weights**2 / (weights @ weights) for _, weights in filters])
    return offsets, np.bincount(tap.ravel(), powers) / len(filters)


def bank_of(wavelet: Any, default: str) -> hx.FilterBank:
    """The bank for hexagons that the argument ``wavelet`` names."""
    if not isinstance(wavelet, str | hx.FilterBank | None):
        raise TypeError(
            "on a hexagonal image, wavelet must be a name from hexarray.list_banks() or a "
            f"hexarray.FilterBank, not {type(wavelet).__name__}"
        )
    if isinstance(wavelet, str) and (near := _nearest_to_square(wavelet)):
        if wavelet not in ("db1", "haar"):
            raise ValueError(
                f"wavelet={wavelet!r} is for square pixels: leave it out for the best result, or "
                f"try {near!r}, one of hexarray.list_banks('hexagonal')"
            )
        wavelet = near
    chosen = default if wavelet is None else wavelet
    bank = hx.filter_bank(chosen) if isinstance(chosen, str) else chosen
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


def _nearest_to_square(name: str) -> str | None:
    """The hexagonal bank most like a wavelet of PyWavelets, or None for any other name."""
    if name in ("db1", "haar"):
        return "hex-haar"
    family = name.lower().rstrip("0123456789.")
    if family in ("db", "sym", "coif", "dmey"):
        return "hex-orth-axial"
    return "hex-bior-axial2" if family in ("bior", "rbio") else None


@lru_cache(maxsize=64)
def on_plane(bank: hx.FilterBank) -> hx.FilterBank:
    """The bank itself, or a 1-D one along both axes."""
    if bank.lattice != "line":
        return bank
    analysis, synthesis = (
        [
            hx.Filter(
                list(product(in_q.offsets[:, 0], in_r.offsets[:, 0])),
                np.outer(in_q.values, in_r.values).ravel(),
            )
            for in_r, in_q in product(side, side)
        ]
        for side in (bank.analysis, bank.synthesis)
    )
    return hx.FilterBank(bank.dilation * np.eye(2, dtype=int), analysis, synthesis)


def density(bank: hx.FilterBank) -> int:
    """How many cells make one cell of the next level."""
    return round(abs(np.linalg.det(on_plane(bank).dilation)))


@lru_cache(maxsize=256)
def level_of(bank: hx.FilterBank, depth: int) -> Level:
    """A level, from 0. Each band is moved so that a coefficient lies on the cells that it sees."""
    bank, scale = on_plane(bank), density(bank)
    centres = [_centre(one) for one in bank.analysis]
    analysis, synthesis = (
        [(one.offsets - at, one.values / scale) for one, at in zip(side, centres, strict=True)]
        for side in (bank.analysis, bank.synthesis)
    )
    return Level(analysis, synthesis, np.linalg.matrix_power(bank.dilation, depth))


def _centre(taps: hx.Filter) -> np.ndarray:
    """The cell nearest to the middle of a filter's energy, or the origin where two tie."""
    middle = taps.values**2 @ taps.offsets / (taps.values**2).sum()
    cells = np.round(middle).astype(int) + SEVEN
    distances = squared_lengths(cells - middle).round(9)
    nearest = cells[distances == distances.min()]
    return nearest[0] if len(nearest) == 1 else np.zeros(2, int)


def blur(correlation: float) -> Weights:
    """The Gaussian of norm 1 that turns white noise into noise of this `correlation`."""
    offsets = disc_offsets(4.7 * correlation)
    weights = gaussian_at(offsets, correlation)
    kept = weights > 1e-4
    return offsets[kept], weights[kept] / np.linalg.norm(weights[kept])


@lru_cache(maxsize=256)
def noise_gains(bank: hx.FilterBank, count: int, correlation: float) -> np.ndarray:
    """The deviation that noise of 1 leaves in each band, by level. Column 0 is the low-pass."""
    bank = on_plane(bank)
    filters = [(one.offsets, one.values) for one in bank.analysis]
    first = (np.eye(2, dtype=int), [blur(correlation)] * len(filters))
    return hx.design.level_gains([first, *[(bank.dilation, filters)] * count])[1:]
