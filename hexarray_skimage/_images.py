"""Telling hexagonal images from the arrays that scikit-image can take."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


def is_hexagonal(value: Any) -> bool:
    """Whether `value` is a hexagonal image. One that no code could treat rightly is refused."""
    dims = getattr(value, "dims", ())
    if not isinstance(dims, Iterable) or not {"r", "q"} <= set(dims):
        return False
    # Imported here, so that a program with square pixels alone never pays for it.
    from hexarray.engine import is_image, lattice_of

    if not is_image(value):
        raise TypeError(
            f"expected an image, not a {type(value).__name__} with the dims r and q: give one "
            "variable of a Dataset, or use dataset.map() to treat them all"
        )
    lattice = lattice_of(value)
    if lattice.kind == "oblique":
        raise ValueError(
            f"the cells of {lattice} are neither hexagons nor squares, so a length in cells "
            "depends on its direction: resample the image with .hex.to_raster()"
        )
    return lattice.kind == "hexagonal"


def any_hexagonal(arguments: Iterable[Any]) -> bool:
    """Whether any argument is a hexagonal image, or a list, tuple or dict that holds one."""
    for argument in arguments:
        parts = list(argument.values()) if isinstance(argument, dict) else argument
        if any(map(is_hexagonal, parts if isinstance(parts, list | tuple) else [parts])):
            return True
    return False


def is_on_h3(image: Any) -> bool:
    """Whether the cells are H3's."""
    return "h3_frame" in image.coords or getattr(_globe_of(image), "projection", None) == "H3"


def north_turns(image: Any) -> bool:
    """Whether north differs from cell to cell of the lattice, as on H3 and a globe's diamonds."""
    return is_on_h3(image) or _globe_of(image) is not None


def _globe_of(image: Any) -> Any:
    from hexarray.surface import globe_of

    return globe_of(image)
