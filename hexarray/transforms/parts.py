"""The arrays of a tree by name, and as the flat list that a job takes and gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

Part = TypeVar("Part")


@dataclass(frozen=True)
class Parts(Generic[Part]):
    """The outputs of some levels, or their boxes, or their patches. One not wanted has no cells.

    Attributes
    ----------
    footprint
        Which cells of the image are valid.
    approx, approx_valid
        The coarsest approximation, and its ``valid`` if a further pass needs that.
    details, valid
        For each level, finest first, its bands and its ``valid``.
    """

    footprint: Part
    approx: Part
    approx_valid: Part
    details: Sequence[Part]
    valid: Sequence[Part]

    @classmethod
    def of(cls, flat: Sequence[Part]) -> Parts[Part]:
        """The inverse of `flat`."""
        footprint, approx, approx_valid, *levels = flat
        return cls(footprint, approx, approx_valid, levels[::2], levels[1::2])

    def flat(self) -> list[Part]:
        """All parts in a row."""
        levels = (part for level in zip(self.details, self.valid, strict=True) for part in level)
        return [self.footprint, self.approx, self.approx_valid, *levels]
