"""Regions and contours. Any other name is that of ``skimage.measure``."""

from hexarray_skimage import _namespace
from hexarray_skimage.measure._contours import find_contours
from hexarray_skimage.measure._label import label
from hexarray_skimage.measure._regionprops import regionprops, regionprops_table

__getattr__, __dir__ = _namespace.stand_in(__name__)
