"""Denoising and inpainting. Any other name is that of ``skimage.restoration``."""

from hexarray_skimage import _namespace
from hexarray_skimage.restoration._cycle_spin import cycle_spin
from hexarray_skimage.restoration._deconvolution import richardson_lucy
from hexarray_skimage.restoration._inpainting import inpaint_biharmonic
from hexarray_skimage.restoration._nl_bayes import denoise_nl_bayes
from hexarray_skimage.restoration._nonlocal import denoise_bilateral, denoise_nl_means
from hexarray_skimage.restoration._total_variation import denoise_tv_chambolle
from hexarray_skimage.restoration._wavelet import denoise_wavelet, estimate_sigma

__getattr__, __dir__ = _namespace.stand_in(__name__)
