import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import apply
from hexarray_skimage.restoration._bayes_steps import BayesStep, _inverse, _sharpened
from tests.benchmarks import scenes
from tests.skimage import twins
from tests.transforms.test_globe import smooth_globe

denoise, by_wavelets = ski.restoration.denoise_nl_bayes, ski.restoration.denoise_wavelet
CLEAN = scenes.on_hexagons(scenes.photograph("camera")[60:200, 180:320])


def unit_noise(shape=CLEAN.shape, correlation=0.0):
    return scenes.unit_noise(shape, np.random.default_rng(0), correlation)


def test_a_second_step_is_the_formula():
    rng, sigma = np.random.default_rng(0), 0.7
    noisy, pilot = rng.normal(size=(2, 36, 36))
    r, q = np.mgrid[-3:4, -3:4].reshape(2, -1)
    lengths = q * q + q * r + r * r
    patch, search = (lengths <= 3), (lengths <= 7)
    window, sums = np.exp(-lengths[patch] / 1.8**2), np.zeros((2, 36, 36))
    for row, column in 5 + 5 * np.argwhere(np.ones((6, 6))):
        rows, columns = row + r[search, None] + r[patch], column + q[search, None] + q[patch]
        reference = pilot[row + r[patch], column + q[patch]]
        best = np.argsort(((pilot[rows, columns] - reference) ** 2).sum(axis=1))[:20]
        cells = rows[best], columns[best]
        covariance, mean = np.cov(pilot[cells].T), noisy[cells].mean(axis=0)
        gain = covariance @ np.linalg.inv(covariance + 0.8 * sigma**2 * np.eye(patch.sum()))
        np.add.at(sums[0], cells, window * (mean + (noisy[cells] - mean) @ gain))
        np.add.at(sums[1], cells, np.tile(window, (20, 1)))

    step = BayesStep(1.8, 2.7, 20, 20, near=0, is_first=False, noise_factor=0.8, pilot_share=0)
    images = hx.from_axial(noisy), hx.from_axial(pilot)
    (result,) = apply(step, *images, halo=step.halo, parameters=[0, sigma])
    inner = np.s_[6:30, 6:30]
    np.testing.assert_allclose(result[inner], sums[0][inner] / sums[1][inner], atol=1e-5)


def test_the_threshold_on_eigenvalues_needs_no_eigenvectors():
    vectors = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    values = np.array([0, 0.1, 0.25, 4, 20, 500])
    removed = _inverse(np.float32([vectors * (values + 1) @ vectors.T]))
    np.testing.assert_allclose(
        vectors.T @ removed[0] @ vectors, np.diag(1 / (values + 1)), atol=1e-4
    )
    shares = np.diag(vectors.T @ _sharpened(removed, np.float32(0.3))[0] @ vectors)
    np.testing.assert_allclose(shares, np.where(values < 1, 1, 0.3 / (values + 1)), atol=0.01)


@pytest.mark.parametrize(
    ("sigma", "correlation"),
    [(0.08, 0), (0.08, 0.8), (0 * CLEAN + 0.06 * np.exp(unit_noise(correlation=2)[::-1]), 0)],
    ids=["white", "correlated", "uneven"],
)
def test_it_beats_the_wavelets_also_beside_gaps(sigma, correlation):
    clean = CLEAN.where(twins.noise(CLEAN.shape).values >= 0)
    noisy = clean + sigma * unit_noise(correlation=correlation)
    ours, theirs = (one(noisy, sigma, correlation=correlation) for one in (denoise, by_wavelets))
    xr.testing.assert_equal(ours.isnull(), clean.isnull())
    assert scenes.psnr(clean, ours) > scenes.psnr(clean, theirs) + 0.15


def test_very_noisy_cells_do_not_spoil_their_neighbours_and_exact_ones_stay():
    distance = np.maximum(abs(CLEAN.r - 40), abs(CLEAN.q - 60))
    sigma = (0 * CLEAN + 0.05).where(distance > 8, 1e4).where(CLEAN.r != 70, 0)
    noisy = CLEAN + sigma * unit_noise()
    result = denoise(noisy, sigma)
    assert float((result - CLEAN).where((distance > 8) & (distance < 13)).std()) < 0.04
    xr.testing.assert_equal(result[70], noisy[70])


@pytest.mark.parametrize("sigma", [0, 1e-30, 1e-6])
def test_faint_noise_leaves_the_image(sigma):
    image = CLEAN[:40, 40:80].astype("float32")
    np.testing.assert_allclose(denoise(image, sigma), image, rtol=0, atol=1e-6 + 3 * sigma)


def test_integers_are_scaled_and_clipped():
    image = twins.typed(np.uint8(255 * np.tri(20)))
    np.testing.assert_allclose(denoise(image, 51), denoise(image / 255, 0.2).clip(0, 1), atol=1e-5)


def test_seams_do_not_show():
    clean = smooth_globe(32)
    left = (denoise(clean + 0.2 * unit_noise(clean.shape), 0.2) - clean) ** 2
    on_seams = (abs(clean.r - 16) > 13) | (abs(clean.q + 16) > 13)
    assert float(left.where(on_seams).mean()) < 1.5 * float(left.mean()) < 0.004


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((9, 9)), {}, "needs a hexagonal image"),
        (CLEAN, {"sigma": -1}, "sigma"),
        (CLEAN, {"sigma": -CLEAN}, "sigma is negative at"),
        (CLEAN, {"sigma": hx.from_axial(CLEAN.values, spacing=9)}, "different lattices"),
        (CLEAN, {"correlation": 99}, "cell spacings"),
    ],
)
def test_bad_input_is_refused_by_name(image, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise(image, **options)
