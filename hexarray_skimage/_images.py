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


def mixed_lattices(function: str, first: str) -> TypeError:
    """The error for a call with a hexagonal image whose parameter `first` is none."""
    return TypeError(
        f"{function} was given a hexagonal image, but {first} is not one: put it on the same "
        "lattice with hexarray.from_axial(values, like=image), or resample the others with "
        ".hex.to_raster()"
    )
