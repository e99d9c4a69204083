"""Edges and peaks. Any other name is that of ``skimage.feature``."""

from hexarray_skimage import _namespace
from hexarray_skimage.feature._canny import canny
from hexarray_skimage.feature._peaks import peak_local_max
from hexarray_skimage.feature._wavelet_edges import wavelet_edges

__getattr__, __dir__ = _namespace.stand_in(__name__)
