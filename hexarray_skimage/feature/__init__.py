"""Edges, peaks, blobs and tensors. Any other name is that of ``skimage.feature``."""

from hexarray_skimage import _namespace
from hexarray_skimage.feature._blobs import blob_dog, blob_log
from hexarray_skimage.feature._canny import canny
from hexarray_skimage.feature._peaks import peak_local_max
from hexarray_skimage.feature._tensors import (
    hessian_matrix,
    hessian_matrix_eigvals,
    shape_index,
    structure_tensor,
    structure_tensor_eigenvalues,
)
from hexarray_skimage.feature._wavelet_edges import wavelet_edges

__getattr__, __dir__ = _namespace.stand_in(__name__)
