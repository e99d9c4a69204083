"""Contrast and histograms. Any other name is that of ``skimage.exposure``."""

from hexarray_skimage import _namespace
from hexarray_skimage.exposure._adaptive import equalize_adapthist
from hexarray_skimage.exposure._intensity import adjust_gamma, equalize_hist, rescale_intensity
from hexarray_skimage.exposure._wavelet import enhance_wavelet

__getattr__, __dir__ = _namespace.stand_in(__name__)
