"""What all that is built on the filter banks promises, whatever it computes."""

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import in_hexagon, noise, stacked, turned
from tests.support import no_compute
from tests.transforms.test_globe import smooth_globe

denoise = ski.restoration.denoise_wavelet


def uneven(image):
    """A deviation for each cell, with very large, exact and unknown ones."""
    sigma = 0.05 + abs(image) % 0.1
    return sigma.where(sigma > 0.055, 100).where(sigma < 0.147, 0).where(abs(sigma - 0.1) > 0.003)


def events(image):
    return np.floor(abs(image))


SYMMETRIC = {
    "estimating": lambda image: denoise(image, correlation="auto"),
    "weighted": lambda image: denoise(image, uneven(image), correlation=0.5),
    "counts": lambda image: denoise(events(image), noise="poisson", wavelet_levels=3),
    "rates": lambda image: denoise(
        events(image), noise="poisson", exposure=0.01 + image**2, wavelet_levels=2
    ),
    "enhance": lambda image: ski.exposure.enhance_wavelet(image, sigma=0.1),
    "strength": lambda image: ski.feature.wavelet_edges(image, 0.05)["strength"],
    "edges": lambda image: ski.feature.wavelet_edges(image, uneven(image), levels=3)["edges"],
}
ALL = SYMMETRIC | {
    "bayes": lambda image: denoise(
        image, None, None, "soft", 2, False, "BayesShrink", correlation=0
    ),
    "visu": lambda image: denoise(image, 0.05, wavelet_levels=2, method="VisuShrink", mode="hard"),
}
NON_LOCAL = {
    "nl_bayes": lambda image: ski.restoration.denoise_nl_bayes(image, 0.3),
    "nl_bayes_weighted": lambda image: ski.restoration.denoise_nl_bayes(
        image, uneven(image), correlation=0.5
    ),
}
ALL |= NON_LOCAL


def scene(shape, seed=0, gaps=True):
    image = noise(shape, seed, gaps)
    return image + 2 * np.sin(image.q / 3 + image.r / 5)


@pytest.mark.parametrize("name", ALL)
def test_slices_are_apart_and_chunks_change_nothing(name):
    slices = [scene((41, 47)), scene((41, 47), 1, gaps=False), np.nan * scene((41, 47))]
    slices = [one.assign_coords(q=np.arange(-9, 38)) for one in slices]
    image = stacked(*slices).assign_coords(time=[3, 4, 5]).transpose("q", "time", "r")
    image = image.rename("wet").assign_attrs(units="psu")
    before, result = image.copy(), ALL[name](image)
    xr.testing.assert_identical(image, before)
    xr.testing.assert_equal(result.copy(data=image.data), image)
    attrs = {} if name == "rates" else image.attrs
    assert name in ("edges", "strength") or (result.name, result.attrs) == ("wet", attrs)
    assert result.sel(time=4).any()
    np.testing.assert_allclose(result.sel(time=4).T, ALL[name](slices[1]), atol=1e-12)
    gaps = ~result & image.isnull() if name == "edges" else result.isnull()
    np.testing.assert_array_equal(gaps, image.isnull())
    with no_compute():
        lazy = ALL[name](image.chunk(time=2, r=(20, 1, 20), q=30))
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), result, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", SYMMETRIC | NON_LOCAL)
def test_chunks_farther_apart_than_the_halo_change_nothing(name):
    image = scene((24, 520))
    image = image.where((abs(image.q - 230) > 20) & (abs(image.q - 330) > 45))
    lazy = ALL[name](image.chunk(q=(190, 70, 260)))
    xr.testing.assert_allclose(lazy.compute(), ALL[name](image), rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_turning_the_image_by_60_degrees_turns_the_result(name):
    image = in_hexagon(scene((45, 45)))
    np.testing.assert_allclose(ALL[name](turned(image)), turned(ALL[name](image)), atol=1e-11)


@pytest.mark.parametrize("name", ALL)
def test_a_globe_is_one_slice_in_memory_and_in_chunks(name):
    globe = smooth_globe(8)
    globe = globe + np.random.default_rng(0).normal(0, 0.1, globe.shape)
    result = ALL[name](globe)
    assert name == "edges" or (result.isnull() == globe.isnull()).all()
    with no_compute():
        lazy = ALL[name](globe.chunk(diamond=6, r=5))
    xr.testing.assert_allclose(lazy.compute(), result, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("values", [np.full((9, 11), 35.1), [[2.0]], np.full((4, 4), np.nan)])
def test_constant_empty_and_tiny_images(name, values):
    image = hx.from_axial(np.float32(values))
    result = ALL[name](image)
    if name == "edges":
        assert not result.any()
    else:
        assert result.dtype == np.float32
        if name in ("counts", "rates"):
            image = events(image) / (0.01 + image**2 if name == "rates" else 1)
        np.testing.assert_allclose(result, image * (name != "strength"), atol=1e-4)


@pytest.mark.parametrize("name", ALL)
def test_an_infinity_is_refused(name):
    image = scene((12, 12), gaps=False)
    image[5, 7] = np.inf
    with np.errstate(invalid="ignore"), pytest.raises(ValueError, match="infinite"):
        ALL[name](image)
