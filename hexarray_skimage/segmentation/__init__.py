"""Parting an image into regions. Any other name is that of ``skimage.segmentation``."""

from hexarray_skimage import _namespace
from hexarray_skimage.segmentation._boundaries import clear_border, find_boundaries, mark_boundaries
from hexarray_skimage.segmentation._expansion import expand_labels
from hexarray_skimage.segmentation._slic import slic
from hexarray_skimage.segmentation._watershed import watershed

__getattr__, __dir__ = _namespace.stand_in(__name__)
