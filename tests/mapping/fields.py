"""Random fields with known covariances, drawn by Fourier transform and not by the package."""

import numpy as np

HEXAGONAL = np.array([[1, 0.5], [0, 0.75**0.5]])

#: Functions of the distance in spacings. None is a sum of the levels that kriging fits.
COVARIANCES = {
    "rough": lambda d: np.exp(-d / 20),
    "Matérn": lambda d: (1 + d / 8) * np.exp(-d / 8),
    "smooth": lambda d: np.exp(-((d / 7) ** 2) / 2),
}


def field(covariance, side, rng, basis=HEXAGONAL):
    size = side + 160
    steps = np.fft.fftfreq(size, 1 / size)
    distances = np.hypot(*np.tensordot(basis, np.meshgrid(steps, steps), 1))
    spectrum = np.sqrt(np.maximum(np.fft.rfft2(covariance(distances)).real, 0))
    white = np.fft.rfft2(rng.normal(size=(size, size)))
    return np.fft.irfft2(spectrum * white, (size, size))[:side, :side]


def blurred_noise(width, side, rng):
    """White noise under a Gaussian blur of this width, with the variance 1."""
    if not width:
        return rng.normal(size=(side, side))
    return field(lambda d: np.exp(-((d / width) ** 2) / 4), side, rng)


def holes(side, rng, width=4):
    """A third of the cells, in blobs."""
    return blurred_noise(width, side, rng) > 0.43


def inside(misses, deviations):
    """The share of the truth that the 95% interval holds."""
    return float(np.mean(abs(np.asarray(misses)) <= 1.96 * np.asarray(deviations)))
