"""The range that scikit-image expects of each dtype, and images that do not keep to it."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from hexarray.grids.raster.reading import SOURCE_DTYPE

# Noise carries a picture somewhat beyond ±1. Values beyond this are on another scale.
_FAR_OUTSIDE = 2.0


def dtype_range(dtype: np.dtype) -> tuple[int, int]:
    """All that an integer type holds, 0 to 1 for booleans, and -1 to 1 for floats."""
    if dtype.kind in "iu":
        return int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)
    if dtype.kind not in "bf":
        raise TypeError(f"the dtype {dtype} has no range: use real numbers")
    return (0, 1) if dtype.kind == "b" else (-1, 1)


def source_dtype(image: Any) -> np.dtype | None:
    """The integer type whose values an image of floats holds unscaled, as after `from_raster`."""
    name = image.encoding.get(SOURCE_DTYPE)
    return np.dtype(name) if name and image.dtype.kind == "f" else None


def scaled_as_source(image: Any) -> Any:
    """An image that holds a raster's integers, scaled as those would be. Any other as it is."""
    if (dtype := source_dtype(image)) is None:
        return image
    if image.chunks is None and 0 < np.fmax.reduce(image.data, axis=None) <= 1:
        warnings.warn(
            f"the image was made of {dtype} values and is scaled as those are, though none exceeds "
            f"1: if it was scaled in place, delete image.encoding[{SOURCE_DTYPE!r}]",
            stacklevel=2,
        )
    return image.copy(deep=False, data=np.clip(image.data / np.iinfo(dtype).max, -1, 1))


def warn_if_unscaled(image: Any, subject: str) -> None:
    """Warn that `subject`, which suits values up to 1, meets a raster's unscaled integers."""
    if (dtype := source_dtype(image)) is not None:
        warnings.warn(
            f"the image holds a raster's {dtype} values as floats, which are not scaled to at most "
            f"1 as scikit-image would scale them, and {subject} assumes that they are: convert it "
            "with img_as_float first",
            stacklevel=4,
        )


def warn_if_clipped(low: Any, high: Any, way_out: str) -> None:
    """Warn that clipping to ±1 will flatten an image with these extremes."""
    if np.any(np.maximum(-low, high) > _FAR_OUTSIDE):
        warnings.warn(
            f"the image runs from {np.nanmin(low):g} to {np.nanmax(high):g}, and as in "
            f"scikit-image the result is clipped to at most 1: give {way_out}, or scale the image "
            "first, as img_as_float does for bytes",
            stacklevel=2,
        )
