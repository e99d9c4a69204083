"""How alike two images are. Any other name is that of ``skimage.metrics``."""

from hexarray_skimage import _namespace
from hexarray_skimage.metrics._errors import mean_squared_error, peak_signal_noise_ratio
from hexarray_skimage.metrics._similarity import structural_similarity

__getattr__, __dir__ = _namespace.stand_in(__name__)
