"""scikit-image, for hexagonal images."""
