import numpy as np
import pytest
import skimage
from scipy import ndimage

import hexarray as hx
from hexarray_skimage.restoration import _deconvolution, richardson_lucy
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares


def stars(x, y):
    return 0.1 + sum(0.2 * np.exp(-((x - a) ** 2 + (y - 48) ** 2) / 24) for a in (42, 53))


def test_a_scene_is_sharpened_as_on_squares():
    r, q = np.mgrid[-9:10, -9:10]
    ours = richardson_lucy(on_hexagons(stars), np.exp(-(q * q + q * r + r * r) / 8), 20)
    theirs = skimage.restoration.richardson_lucy(
        on_squares(stars), np.exp(-(q * q + r * r) / 8), 20
    )
    assert theirs[30:-30, 30:-30].max() > 0.38
    np.testing.assert_allclose(at_pixels(ours, 30, 3), theirs[30:-30, 30:-30], atol=0.002)


@pytest.mark.parametrize("most_taps", [100, 0])
def test_iterations_are_those_of_the_matrix_of_valid_cells(most_taps, monkeypatch):
    monkeypatch.setattr(_deconvolution, "_MOST_TAPS", most_taps)
    image, psf = 40 * noise((12, 14)), noise((3, 5), 1, gaps=False)
    valid = image.notnull().values
    impulses = np.eye(valid.size)[valid.ravel()].reshape(-1, *valid.shape)
    matrix = np.array(
        [ndimage.convolve(one, psf.values, mode="constant")[valid] for one in impulses]
    ).T
    matrix /= matrix.sum(axis=1, keepdims=True)
    expected = np.ones(valid.sum())
    for _ in range(5):
        expected *= matrix.T @ (image.values[valid] / (matrix @ expected)) / matrix.sum(axis=0)
    np.testing.assert_allclose(richardson_lucy(image, psf, 5, clip=False).values[valid], expected)
    with pytest.warns(UserWarning, match="clip=False"):
        assert richardson_lucy(image, psf, 5).max() == 1


def test_a_globe_needs_a_round_function():
    with pytest.raises(ValueError, match="60°"):
        richardson_lucy(hx.globe("H3", 1), hx.from_axial([[1, 2, 1]]))
