"""Erosion, dilation and their kin. Any other name is that of ``skimage.morphology``."""

from hexarray_skimage import _namespace
from hexarray_skimage.morphology._grey import closing, dilation, erosion, hexagon, opening
from hexarray_skimage.morphology._objects import remove_small_objects

__getattr__, __dir__ = _namespace.stand_in(__name__)
