"""What every global and morphological function promises, whatever it computes."""

import dask
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes
from tests.skimage.twins import in_hexagon, noise, stacked, turned
from tests.support import no_compute
from tests.transforms.test_globe import smooth_globe


def darker(image):
    return image.copy(data=image.data**2)


def similarity(image):
    return ski.metrics.structural_similarity(
        image, darker(image), data_range=1, full=True, gradient=True, win_size=5
    )


FLOATS = {
    "equalize_hist": ski.exposure.equalize_hist,
    "equalize_adapthist": lambda image: ski.exposure.equalize_adapthist(image, 6, 0.05, 32),
    "rescale_intensity": ski.exposure.rescale_intensity,
    "adjust_gamma": lambda image: ski.exposure.adjust_gamma(image, 0.5),
    "erosion": ski.morphology.erosion,
    "dilation": lambda image: ski.morphology.dilation(image, ski.morphology.hexagon(3)),
    "opening": ski.morphology.opening,
    "closing": ski.morphology.closing,
    "similarity": lambda image: similarity(image)[2],
    "similarity's gradient": lambda image: similarity(image)[1],
    "total variation": ski.restoration.denoise_tv_chambolle,
    "inpainting": lambda image: ski.restoration.inpaint_biharmonic(image, image > 0.85),
}
NUMBERS = {
    "otsu": ski.filters.threshold_otsu,
    "mse": lambda image: ski.metrics.mean_squared_error(image, darker(image)),
    "psnr": lambda image: ski.metrics.peak_signal_noise_ratio(image, image / 2),
    "ssim": lambda image: similarity(image)[0],
    "regions": lambda image: ski.measure.label(image * 3, return_num=True)[1],
}
OBJECTS = {
    "label": lambda image: ski.measure.label(image > 0.5),
    "boolean dilation": lambda image: ski.morphology.dilation(image > 0.9),
    "small objects": lambda image: ski.morphology.remove_small_objects(image > 0.5, max_size=4),
    "small labels": lambda image: ski.morphology.remove_small_objects(
        ski.measure.label(image > 0.5), max_size=4
    ),
}
ALL = FLOATS | NUMBERS | OBJECTS


@pytest.mark.parametrize("name", ALL)
def test_slices_are_apart_and_chunks_change_nothing(name, monkeypatch):
    slices = [noise((19, 23)), 0.9 * noise((19, 23), 1), np.nan * noise((19, 23))]
    image = stacked(*slices).assign_coords(time=[3, 4, 5], q=np.arange(-9, 14))
    image = image.transpose("q", "time", "r").rename("wet").assign_attrs(source="test")
    before, result = image.copy(), ALL[name](image)
    xr.testing.assert_identical(image, before)
    np.testing.assert_allclose(result.sel(time=4).T, ALL[name](slices[1]), atol=1e-12)
    if name not in NUMBERS:
        xr.testing.assert_identical(result.copy(data=image.data), image)
    if name in FLOATS:
        xr.testing.assert_equal(result.isnull(), image.isnull())
    for held in 9999, 0:
        monkeypatch.setattr(passes, "SMALL_SLICE", held)
        with no_compute():
            lazy = ALL[name](image.chunk(time=2, r=(9, 1, 9), q=12))
        assert lazy.chunks is not None
        computed = lazy.compute(scheduler="synchronous")
        assert lazy.dtype == computed.dtype == result.dtype
        xr.testing.assert_allclose(computed, result, rtol=0, atol=1e-11)


@pytest.mark.parametrize("name", sorted(ALL.keys() - {"label", "small labels", "boolean dilation"}))
def test_turning_the_image_by_60_degrees_turns_the_result(name):
    image = in_hexagon(noise((25, 25)))
    result = ALL[name](image)
    expected = result if name in NUMBERS else turned(result)
    np.testing.assert_allclose(ALL[name](turned(image)), expected, atol=1e-10)


@pytest.mark.parametrize("name", ALL)
def test_a_globe_is_one_slice_in_memory_and_in_chunks(name):
    globe = smooth_globe(8)
    globe = 0 * globe + np.random.default_rng(0).random(globe.shape)
    both = stacked(globe, globe.where(globe > 0.1))
    result = ALL[name](both)
    with no_compute():
        lazy = ALL[name](both.chunk(time=1, diamond=6, r=5))
    xr.testing.assert_allclose(lazy.compute(), result, rtol=0, atol=1e-11)
    # What a slot without a cell holds is never seen.
    np.testing.assert_allclose(ALL[name](globe.fillna(0.99)), result[0], atol=1e-12)
    if name in FLOATS:
        xr.testing.assert_equal(result.isnull(), both.isnull())
    if name in OBJECTS:
        assert not result.values[:, globe.isnull()].any()


@pytest.mark.parametrize("name", ["otsu", "equalize_hist", "mse"])
def test_a_batch_dim_may_have_any_name(name):
    image = noise((6, 7))
    result = ALL[name](image.expand_dims(bin=2, summary=3))
    np.testing.assert_allclose(result[1, 2], ALL[name](image))


@pytest.mark.parametrize("name", FLOATS | NUMBERS)
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (6, 7)])
def test_constant_and_empty_images(name, shape):
    image = hx.from_axial(np.full(shape, 0.25, np.float32))
    result, empty = np.asarray(ALL[name](image)), ALL[name](image * np.nan)
    assert np.isfinite(result).all()
    assert empty == 0 if name == "regions" else np.isnan(empty).all()
    if name in FLOATS:
        assert result.dtype == np.float32
    if name != "similarity's gradient":
        assert np.ptp(result) < 1e-6


@pytest.mark.parametrize("name", sorted((FLOATS | NUMBERS).keys() - {"inpainting"}))
def test_infinities_are_refused(name):
    image = noise((5, 6), gaps=False)
    image[2, 3] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        dask.compute(ALL[name](image))
