"""Which coarser lattices of the same directions fit a surface's seams."""

from __future__ import annotations

import math
import sys
from fractions import Fraction

import numpy as np

from hexarray.engine import Box
from hexarray.surface import Surface

_EVERYWHERE = Box(-sys.maxsize, sys.maxsize, -sys.maxsize, sys.maxsize)


def seam_period(surface: Surface) -> int:
    """The largest number that divides the shift across each seam, or 0 if there is no seam."""
    return math.gcd(*(step for facet in surface.facets(0, _EVERYWHERE) for step in facet.shift))


def scaled_down(surface: Surface, ratio: float | Fraction) -> Surface | None:
    """The surface of a lattice with `ratio` times the spacing, if that fits the seams."""
    return surface.coarser(np.eye(2, dtype=object) * Fraction(ratio))
