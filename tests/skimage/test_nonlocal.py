import numpy as np
import pytest
import skimage
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import noise, on_hexagons, on_squares, waves


def pairs(image):
    """The labels of all cells, and the steps and squared distances between any two."""
    r, q = (part.ravel() for part in np.indices(image.shape[-2:]))
    down, across = r - r[:, None], q - q[:, None]
    steps = (abs(down) + abs(across) + abs(down + across)) // 2
    return r, q, steps, down**2 + down * across + across**2


def weighted_means(image, weights):
    values = image.values.reshape(len(image), -1)
    with np.errstate(invalid="ignore"):
        means = np.nan_to_num(values) @ weights / (np.isfinite(values) @ weights)
    return (means + 0 * values).reshape(image.shape)


def colours():
    return xr.concat([noise((9, 11), seed) for seed in (0, 1)], "band")


@pytest.mark.parametrize("bands", [1, 2])
def test_non_local_means_follow_their_formula(bands):
    image = colours()[:bands]
    r, q, steps, _ = pairs(image)
    padded = np.pad(image.values, [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    around = [(0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, -1), (-1, 1)]
    patches = np.concatenate([padded[:, r + 1 + down, q + 1 + across] for down, across in around])
    squares = (patches[:, None] - patches[:, :, None]) ** 2
    differences = np.nansum(squares, 0) / np.isfinite(squares).sum(0).clip(1)
    weights = (steps <= 3) * np.exp(-(differences - 2 * 0.1**2).clip(0) / (1.5 * 0.2) ** 2)
    result = ski.restoration.denoise_nl_means(image, 3, 3, 0.2, sigma=0.1, channel_axis=0)
    np.testing.assert_allclose(result, weighted_means(image, weights), atol=1e-12)


def test_the_bilateral_filter_follows_its_formula():
    image = colours().where(noise((9, 11)).notnull()).fillna(noise((9, 11)))
    _, _, steps, squared = pairs(image)
    values = np.nan_to_num(image.values.reshape(2, -1))
    apart = np.linalg.norm(values[:, None] - values[:, :, None], axis=0) / 2
    weights = (steps <= 3) * np.exp(-squared / 2 - apart**2 / (2 * float(image.var())))
    for given in image, image.chunk(band=1, r=4):
        result = ski.restoration.denoise_bilateral(given, channel_axis="band")
        np.testing.assert_allclose(result, weighted_means(image, weights), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("denoise_nl_means", {"patch_size": 5, "patch_distance": 4, "h": 0.035, "sigma": 0.05}),
        ("denoise_nl_means", {"patch_size": 5, "patch_distance": 3, "h": 0.04, "fast_mode": False}),
        ("denoise_bilateral", {"sigma_color": 0.05, "sigma_spatial": 2}),
    ],
)
def test_as_much_noise_is_left_as_on_squares(name, options):
    left = []
    for package, clean in (skimage, on_squares(waves)), (ski, on_hexagons(waves)):
        noisy = clean + np.random.default_rng(0).normal(0, 0.05, clean.shape)
        error = getattr(package.restoration, name)(noisy, **options) - clean
        left.append(np.nanstd(error[8:-8, 8:-8]))
    assert left[1] == pytest.approx(left[0], rel=0.2)
    assert left[1] < 0.035


def test_a_large_mean_costs_no_digits():
    image = hx.from_axial(np.random.default_rng(0).integers(0, 9, (20, 20)).astype(np.float32))
    plain, raised = (ski.restoration.denoise_nl_means(image + c, 3, 4, h=3) for c in (0, 2**16))
    np.testing.assert_allclose(raised - 2**16, plain, atol=2**-7)


def test_no_likeness_leaves_the_image_as_it_is():
    image = noise((8, 9))
    for options in {"h": 0}, {"patch_distance": 0}:
        xr.testing.assert_allclose(ski.restoration.denoise_nl_means(image, 3, **options), image)
