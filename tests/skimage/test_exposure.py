import numpy as np
import pytest
import skimage

import hexarray_skimage as ski
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares, sphere_of, typed, waves
from tests.transforms.test_globe import smooth_globe

DTYPES = [np.float64, np.float32, np.uint8, np.int16, np.int64]


def sample(dtype, low=3):
    values = np.random.default_rng(0).beta(0.6, 2, (20, 30))
    return (values if np.dtype(dtype).kind == "f" else low + 200 * values).astype(dtype)


def assert_agrees(module, name, values, *arguments, **options):
    ours = getattr(getattr(ski, module), name)(typed(values), *arguments, **options)
    theirs = getattr(getattr(skimage, module), name)(values, *arguments, **options)
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-6)
    assert not np.ndim(theirs) or ours.dtype == theirs.dtype


@pytest.mark.parametrize("dtype", DTYPES)
def test_what_ignores_the_lattice_is_scikit_images(dtype):
    values = sample(dtype)
    for nbins in 256, 10:
        assert_agrees("filters", "threshold_otsu", values, nbins)
        assert_agrees("exposure", "equalize_hist", values, nbins)
    assert_agrees("filters", "threshold_otsu", np.full((3, 3), 7, dtype))
    assert_agrees("exposure", "equalize_hist", np.full((3, 3), 7, dtype))
    assert_agrees("exposure", "equalize_hist", values, mask=values > np.median(values))
    for gamma in 0, 0.6, 2:
        assert_agrees("exposure", "adjust_gamma", values, gamma, 0.9)


@pytest.mark.parametrize("out_range", ["image", "uint8", "uint12", np.int16, "float", (-2, 5)])
@pytest.mark.parametrize("in_range", ["image", "dtype", (-1, 50), (0.5, 0.5)])
def test_rescale_intensity_is_scikit_images(in_range, out_range):
    for values in sample(float), sample(np.int16, -90), sample(np.uint8):
        assert_agrees("exposure", "rescale_intensity", values, in_range, out_range)


def test_gaps_do_not_count_and_become_zero_among_integers():
    image = noise((20, 30))
    cells = image.values[image.notnull()]
    assert ski.filters.threshold_otsu(image) == pytest.approx(skimage.filters.threshold_otsu(cells))
    equalized = ski.exposure.equalize_hist(image).values[image.notnull()]
    np.testing.assert_allclose(equalized, skimage.exposure.equalize_hist(cells))
    assert not ski.exposure.rescale_intensity(image, out_range="int8").values[image.isnull()].any()


def test_integers_saturate():
    assert ski.exposure.adjust_gamma(typed(np.int16([[20000]])), 1, 2).item() == 32767
    assert ski.exposure.rescale_intensity(typed(np.int64([[1, 2]])))[0, 1] > 9e18


@pytest.mark.parametrize("clip_limit", [0.01, 0.03, 0])
def test_adaptive_equalisation_is_close_to_scikit_images(clip_limit):
    theirs = skimage.exposure.equalize_adapthist(on_squares(waves), 32, clip_limit)[8:-8, 8:-8]
    ours = at_pixels(ski.exposure.equalize_adapthist(on_hexagons(waves), 32, clip_limit))
    stretched = skimage.exposure.rescale_intensity(on_squares(waves))[8:-8, 8:-8]
    assert np.std(ours - theirs) < 0.3 * np.std(stretched - theirs)
    assert ours.std() == pytest.approx(theirs.std(), rel=0.08)


def test_adaptive_equalisation_leaves_no_step_at_a_seam():
    globe = smooth_globe(16)
    cells, _, touch = sphere_of(globe)
    result = ski.exposure.equalize_adapthist(globe, 8, clip_limit=0).values[cells]
    diamond, steps = np.nonzero(cells)[0], abs(result[:, None] - result)
    across = diamond[:, None] != diamond
    assert steps[touch & across].mean() < 1.5 * steps[touch & ~across].mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: ski.filters.threshold_otsu(image, hist=np.ones(4)), "hist"),
        (lambda image: ski.exposure.equalize_hist(image, 0), "nbins"),
        (lambda image: ski.exposure.equalize_adapthist(image, (4, 8)), "kernel_size"),
        (lambda image: ski.exposure.equalize_adapthist(image, clip_limit=-1), "clip_limit"),
        (lambda image: ski.exposure.rescale_intensity(image, "percent"), "in_range"),
        (lambda image: ski.exposure.rescale_intensity(image, (1, 0)), "lower limit first"),
        (lambda image: ski.exposure.adjust_gamma(image, -1), "gamma"),
        (lambda image: ski.exposure.adjust_gamma(image - 2), "negative at r=0, q=0"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise((5, 5), gaps=False))
