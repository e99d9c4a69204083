"""The functions of scikit-image to which a cell's place means nothing, and how to call each.

`_adapter` hands them the valid cells of a hexagonal image as one row of pixels.
"""

from __future__ import annotations

from enum import Enum, auto
from typing import Any, NamedTuple


class Kind(Enum):
    """What a function needs to see, and what it gives."""

    #: Each cell by itself, and an image.
    POINTWISE = auto()
    #: A whole slice, and an image.
    SLICE = auto()
    #: A whole slice, and one number or truth value.
    NUMBER = auto()
    TRUTH = auto()
    #: A whole slice, and arrays or tuples whose size is not known beforehand.
    ARRAYS = auto()
    #: Only the dtype.
    DTYPE = auto()


class CallRecipe(NamedTuple):
    """How to call one function.

    Attributes
    ----------
    images : int
        So many of the first parameters are images of one place. Any other may be one too.
    labels : int
        So many of those hold labels.
    scales : bool
        Whether integers stand for the range 0 to 1, so that a raster's bytes must be scaled.
    keeps_scale : bool
        Whether such integers come back in their own range.
    adds_colours : bool
        Whether ``channel_axis`` names an axis of the result, and not of the first image.
    passes_gaps : bool
        Whether a NaN goes through the function by itself. An infinity then does too.
    keeps_zeros : bool
        Whether it makes 0 of 0 in a result without NaN. Zeros then stand in for gaps, which is
        quicker than selecting the cells.
    narrows : bool
        Whether the treatment of integers depends on the largest of them.
    reference : str, optional
        A parameter that is a sample of values, from any place.
    histogram_dims : int
        The power of the number of bins that its memory grows with.
    """

    kind: Kind
    images: int = 1
    labels: int = 0
    scales: bool = False
    keeps_scale: bool = False
    adds_colours: bool = False
    passes_gaps: bool = False
    keeps_zeros: bool = False
    narrows: bool = False
    reference: str | None = None
    histogram_dims: int = 1


_SCALING = CallRecipe(Kind.POINTWISE, scales=True)
_IN_RANGE = _SCALING._replace(keeps_scale=True)
_ARITHMETIC = _SCALING._replace(passes_gaps=True)
_LINEAR_SPACES = ("rgbcie", "ycbcr", "ydbdr", "yiq", "ypbpr", "yuv")
_OTHER_SPACES = ("hed", "hsv", "lab", "luv", "xyz")

_TABLE = {
    "util": {
        "img_as_float img_as_float32 img_as_float64": _ARITHMETIC,
        "img_as_int img_as_uint img_as_ubyte": _SCALING._replace(keeps_zeros=True, narrows=True),
        "dtype_limits": CallRecipe(Kind.DTYPE),
        "img_as_bool": _SCALING,
        "invert": _IN_RANGE._replace(passes_gaps=True),
        "random_noise": CallRecipe(Kind.SLICE, scales=True),
    },
    "color": {
        " ".join(f"rgb2{space} {space}2rgb" for space in _LINEAR_SPACES): _ARITHMETIC,
        " ".join(f"rgb2{space} {space}2rgb" for space in _OTHER_SPACES): _SCALING,
        "rgb2gray": _ARITHMETIC,
        "lab2lch lch2lab lab2xyz xyz2lab luv2xyz xyz2luv rgba2rgb": _SCALING,
        "convert_colorspace separate_stains combine_stains": _SCALING,
        "gray2rgb gray2rgba": _IN_RANGE._replace(adds_colours=True),
        "deltaE_cie76 deltaE_ciede94 deltaE_ciede2000 deltaE_cmc": CallRecipe(Kind.POINTWISE, 2),
        "label2rgb": CallRecipe(Kind.SLICE, 2, labels=1, scales=True, adds_colours=True),
    },
    "exposure": {
        "adjust_log adjust_sigmoid": _IN_RANGE._replace(passes_gaps=True),
        "histogram cumulative_distribution": CallRecipe(Kind.ARRAYS),
        "is_low_contrast": CallRecipe(Kind.TRUTH, scales=True),
        "match_histograms": CallRecipe(Kind.SLICE, reference="reference"),
    },
    "filters": {
        "threshold_isodata threshold_li threshold_mean": CallRecipe(Kind.NUMBER),
        "threshold_minimum threshold_triangle threshold_yen": CallRecipe(Kind.NUMBER),
        "threshold_multiotsu": CallRecipe(Kind.ARRAYS, histogram_dims=2),
    },
    "metrics": {
        "normalized_root_mse": CallRecipe(Kind.NUMBER, 2),
        "normalized_mutual_information": CallRecipe(Kind.NUMBER, 2, histogram_dims=2),
        "adapted_rand_error variation_of_information": CallRecipe(Kind.ARRAYS, 2, labels=2),
    },
}

#: The recipe for each ``(module, name)``.
RECIPES = {
    (module, name): recipe
    for module, rows in _TABLE.items()
    for names, recipe in rows.items()
    for name in names.split()
}


def recipe_of(function: Any) -> CallRecipe | None:
    """That of one of scikit-image's functions, if it needs no geometry."""
    module = (getattr(function, "__module__", None) or "").removeprefix("skimage.")
    return RECIPES.get((module.partition(".")[0], getattr(function, "__name__", "")))
