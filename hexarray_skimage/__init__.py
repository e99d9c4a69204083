"""scikit-image, for hexagonal images: ``import hexarray_skimage as ski``.

A hexagonal image takes the hexagonal version of a function, or scikit-image's own if that needs no
geometry, and is otherwise refused. Any other array goes to scikit-image itself.
"""

from hexarray_skimage import _namespace

__getattr__, __dir__ = _namespace.stand_in(__name__)
