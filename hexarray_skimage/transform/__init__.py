"""Pyramids. Any other name is that of ``skimage.transform``."""

from hexarray_skimage import _namespace

__getattr__, __dir__ = _namespace.stand_in(__name__)
