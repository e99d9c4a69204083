"""Smoothing, gradients, ridges and thresholds. Any other name is that of ``skimage.filters``."""

from hexarray_skimage import _namespace
from hexarray_skimage.filters._edges import (
    laplace,
    prewitt,
    prewitt_h,
    prewitt_v,
    scharr,
    scharr_h,
    scharr_v,
    sobel,
    sobel_h,
    sobel_v,
)
from hexarray_skimage.filters._gaussian import difference_of_gaussians, gaussian, unsharp_mask
from hexarray_skimage.filters._median import median
from hexarray_skimage.filters._otsu import threshold_otsu
from hexarray_skimage.filters._ridges import frangi, meijering, sato
from hexarray_skimage.filters._thresholds import (
    apply_hysteresis_threshold,
    threshold_local,
    threshold_niblack,
    threshold_sauvola,
)

__getattr__, __dir__ = _namespace.stand_in(__name__)
