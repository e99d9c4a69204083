"""Erosion, dilation and their kin. Any other name is that of ``skimage.morphology``."""

from hexarray_skimage import _namespace
from hexarray_skimage.morphology._extrema import local_maxima, local_minima
from hexarray_skimage.morphology._grey import (
    black_tophat,
    closing,
    dilation,
    erosion,
    hexagon,
    opening,
    white_tophat,
)
from hexarray_skimage.morphology._objects import remove_small_holes, remove_small_objects
from hexarray_skimage.morphology._reconstruction import h_maxima, h_minima, reconstruction
from hexarray_skimage.morphology._skeleton import skeletonize

__getattr__, __dir__ = _namespace.stand_in(__name__)
