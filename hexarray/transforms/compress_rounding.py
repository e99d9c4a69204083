"""The steps to which `compress` rounds, and the integers that store their multiples."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np


class Rounding(NamedTuple):
    """Multiples of `step`, of at most `largest`."""

    step: float
    largest: float

    def fits(self, dtype: np.dtype) -> bool:
        """Whether `dtype` holds each of them exactly."""
        fraction, _ = math.frexp(self.step)
        odd_factor, _ = fraction.as_integer_ratio()
        return self.largest / self.step * odd_factor <= 2 ** (np.finfo(dtype).nmant + 1)

    def rounded(self, values: Any) -> Any:
        """The nearest multiples."""
        # Adding zero makes 0.0 of -0.0, which integers cannot store.
        return np.rint(values / self.step) * self.step + 0.0

    def packing(self, may_grow: bool) -> dict[str, Any]:
        """How to store them. Slices that are appended later may need wider integers."""
        step, largest = self
        bits, offset = 8, 0.0
        if largest / step >= 127 or may_grow:
            # From 128, small integers of either sign share all but a byte.
            bits = next(n for n in (16, 32, 64) if 2 * largest / step + 129 < 2 ** (n - 1))
            offset = -128 * step
        scaling = {"scale_factor": step, "add_offset": offset}
        return scaling | {"dtype": f"int{bits}", "_FillValue": -(2 ** (bits - 1))}


def rounded_down(number: float, bits: int) -> float:
    """The largest number of so many significant bits that is not larger."""
    fraction, exponent = math.frexp(number)
    return math.ldexp(math.floor(fraction * 2**bits), exponent - bits)
