"""Connected regions. Any other name is that of ``skimage.measure``."""

from hexarray_skimage import _namespace
from hexarray_skimage.measure._label import label

__getattr__, __dir__ = _namespace.stand_in(__name__)
