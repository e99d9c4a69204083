"""Pyramids. Any other name is that of ``skimage.transform``."""

from hexarray_skimage import _namespace
from hexarray_skimage.transform._pyramids import pyramid_gaussian, pyramid_laplacian

__getattr__, __dir__ = _namespace.stand_in(__name__)
