"""The discrete wavelets of PyWavelets, as 1-D banks."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from hexarray._extras import require
from hexarray.banks._bank import FilterBank
from hexarray.banks._filter import Filter

_NAME = re.compile(r"haar|dmey|(db|sym|coif)\d+|(bior|rbio)\d\.\d")

# Some tables have only ten digits. A larger error is no rounding.
_TABLE_ERROR = 1e-8


def is_pywavelet(wavelet: Any) -> bool:
    """Whether this is a ``pywt.Wavelet``, or has the form of one's name."""
    if isinstance(wavelet, str):
        return bool(_NAME.fullmatch(wavelet))
    return hasattr(wavelet, "filter_bank") and hasattr(wavelet, "dec_lo")


def from_pywavelets(wavelet: Any) -> FilterBank:
    """The bank whose coefficients are those of ``pywt.dwt``, divided by √2."""
    if isinstance(wavelet, str):
        pywt = require("pywt", "pywavelets")
        if wavelet not in pywt.wavelist(kind="discrete"):
            raise ValueError(
                f"PyWavelets has no wavelet {wavelet!r}: pywt.wavelist() has its names"
            )
        wavelet = pywt.Wavelet(wavelet)
    return _converted(wavelet.name, tuple(map(tuple, wavelet.filter_bank)))


@lru_cache(maxsize=64)
def _converted(name: str, filters: tuple[tuple[float, ...], ...]) -> FilterBank:
    taps = math.sqrt(2) * np.array(filters)
    offsets, analysis = np.arange(2 - taps.shape[1], 2), taps[:2, ::-1]
    sides = analysis, _polished(name, analysis, taps[2:])
    first, second = ([Filter(offsets[one != 0], one[one != 0]) for one in side] for side in sides)
    return FilterBank(2, first, second, "line", name=name or None, description="From PyWavelets.")


def _polished(name: str, analysis: np.ndarray, synthesis: np.ndarray) -> np.ndarray:
    """The nearest synthesis filters, with the same zeros, that undo the analysis exactly."""
    length = analysis.shape[1]
    # From a cell of each parity, the response at each lag must be 1 at lag 0 and else 0.
    system = np.zeros((2, 2 * length - 1, *synthesis.shape))
    for tap in range(length):
        system[tap % 2, length - 1 - tap : 2 * length - 1 - tap, :, tap] = analysis.T / 2
    wanted = np.tile(np.arange(2 * length - 1) == length - 1, 2)
    matrix, used = system.reshape(len(wanted), -1), synthesis.ravel() != 0
    residual = wanted - matrix @ synthesis.ravel()
    if (error := abs(residual).max()) > _TABLE_ERROR:
        raise ValueError(
            f"the wavelet {name!r} rebuilds a signal only to within {error:.0e}, and a bank must "
            "do so exactly: choose another, such as 'sym8'"
        )
    polished = synthesis.ravel().copy()
    polished[used] += np.linalg.lstsq(matrix[:, used], residual, rcond=1e-6)[0]
    return polished.reshape(synthesis.shape)
