"""The valid cells of a window, as a list."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hexarray.engine import Patch
from hexarray.engine.gaps import refuse_infinities
from hexarray.mapping.arguments import refuse_negative

# The sides of the boxes in which a cell without a sigma looks for one.
_NEARBY = (4, 16, 64)


class Measurements(NamedTuple):
    """Labels and values. `sigma` is NaN where none is stated, and `guide` where it has a gap."""

    q: np.ndarray
    r: np.ndarray
    values: np.ndarray
    sigma: np.ndarray
    guide: np.ndarray

    @classmethod
    def of(
        cls, image: Patch, sigma: Patch | None = None, guide: Patch | None = None
    ) -> Measurements:
        """Those of a window, row by row."""
        is_valid = image.values == image.values
        rows, columns = np.divmod(np.flatnonzero(is_valid), max(image.box.shape[1], 1))
        q, r = columns + image.box.q_start, rows + image.box.r_start

        def taken(source: Patch | None) -> np.ndarray:
            if source is None or not len(rows):
                return np.full(len(rows), np.nan)
            part = source.cropped(image.box)
            values = part.values if part.box == image.box else source.read(image.box)
            return values[rows, columns].astype(float)

        if np.isinf(values := taken(image)).any():
            refuse_infinities(Patch(image.read(image.box), image.box))
        refuse_negative("sigma", stated := taken(sigma))
        if guide is not None and np.isinf(guide.values).any():
            raise ValueError(
                "the guide has infinite values: make them gaps, with "
                "guide.where(numpy.isfinite(guide))"
            )
        return cls(q, r, values, _completed(stated, q, r), taken(guide))

    def selected(self, chosen: np.ndarray) -> Measurements:
        """Those that a mask or some indices choose."""
        return Measurements(*(column[chosen] for column in self))

    def guided(self) -> Measurements:
        """Those at which the guide has a value."""
        return self.selected(self.guide == self.guide)


def _completed(sigma: np.ndarray, q: np.ndarray, r: np.ndarray) -> np.ndarray:
    """`sigma` with its gaps filled by the root mean square of those nearby, if there are any."""
    is_stated = sigma == sigma
    if is_stated.all() or not is_stated.any():
        return sigma
    for side in _NEARBY:
        across, down = q // side - q.min() // side, r // side - r.min() // side
        boxes = down * (across.max() + 1) + across
        sums = np.bincount(boxes, np.where(is_stated, sigma**2, 0))
        counts = np.bincount(boxes, is_stated)
        nearby = np.sqrt(sums / np.where(counts > 0, counts, np.nan))
        sigma = np.where(sigma == sigma, sigma, nearby[boxes])
    return sigma
