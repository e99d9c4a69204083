"""What every local filter promises, whatever it computes."""

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import in_hexagon, noise, stacked, turned, typed
from tests.support import no_compute
from tests.transforms.test_globe import smooth_globe

filters, restoration = ski.filters, ski.restoration
SMOOTHING = {
    "narrow gaussian": filters.gaussian,
    "wide gaussian": lambda image: filters.gaussian(image, 2),
    "median": filters.median,
    "wide median": lambda image: filters.median(image, ski.morphology.hexagon(2)),
    "unsharp": filters.unsharp_mask,
    "non-local": lambda image: restoration.denoise_nl_means(image, 3, 2, h=0.3),
    "bilateral": lambda image: restoration.denoise_bilateral(image, 5),
    "local mean": lambda image: filters.threshold_local(image, 5, "mean"),
    "local maximum": lambda image: filters.threshold_local(image, 3, "generic", param=np.max),
    "richardson-lucy": lambda image: restoration.richardson_lucy(
        abs(image), ski.morphology.hexagon(1), 2
    ),
}
EDGES = {
    "difference": lambda image: filters.difference_of_gaussians(image, 1),
    "sobel": filters.sobel,
    "sobel_h": filters.sobel_h,
    "masked sobel": lambda image: filters.sobel(image, image > 0.05),
    "laplace": filters.laplace,
    "laplacian layer": lambda image: next(ski.transform.pyramid_laplacian(image)),
    "sato": lambda image: filters.sato(image, [1, 1.5]),
    "frangi": lambda image: filters.frangi(image, [1, 1.5]),
    "meijering": lambda image: filters.meijering(image, [1, 1.5]),
    "hessian": lambda image: ski.feature.hessian_matrix(image)[1],
    "structure": lambda image: ski.feature.structure_tensor(image)[0],
    "canny": lambda image: ski.feature.canny(image, 1, 0.2, 0.6),
    "canny by quantiles": lambda image: ski.feature.canny(image, 1.5, 0.5, 0.8, None, True),
}
ALL = SMOOTHING | EDGES
# As in scikit-image, integers keep their values in these.
UNSCALED = {"local mean", "local maximum", "richardson-lucy", "sato"}


def assert_same_gaps(result, image):
    if result.dtype == bool:
        assert not (result & image.isnull()).any()
    else:
        xr.testing.assert_equal(result.isnull(), image.isnull())


@pytest.mark.parametrize("name", ALL)
def test_slices_are_apart_and_chunks_change_nothing(name):
    slices = [noise((29, 33)) - 0.1, noise((29, 33), 1, gaps=False), np.nan * noise((29, 33))]
    image = stacked(*slices).assign_coords(time=[3, 4, 5], q=np.arange(-9, 24))
    image = image.transpose("q", "time", "r").rename("wet").assign_attrs(source="test")
    before, result = image.copy(), ALL[name](image)
    xr.testing.assert_identical(image, before)
    xr.testing.assert_identical(result.copy(data=image.data), image)
    assert result[:, 1].any()
    np.testing.assert_allclose(result.sel(time=4).T, ALL[name](slices[1]), atol=1e-12)
    assert_same_gaps(result, image)
    with no_compute():
        lazy = ALL[name](image.chunk(time=2, r=(14, 1, 14), q=20))
    assert lazy.dtype == result.dtype
    xr.testing.assert_allclose(lazy.compute(scheduler="synchronous"), result, rtol=0, atol=1e-12)


@pytest.mark.parametrize("name", sorted(ALL.keys() - {"sobel_h", "hessian", "structure"}))
def test_turning_the_image_by_60_degrees_turns_the_result(name):
    image = in_hexagon(noise((35, 35)))
    np.testing.assert_allclose(ALL[name](turned(image)), turned(ALL[name](image)), atol=1e-12)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("grid", [("ISEA4H", 3), ("H3", 1)])
def test_a_globe_is_one_slice_in_memory_and_in_chunks(name, grid):
    globe = hx.globe(*grid).compute()
    globe = 0 * globe + np.random.default_rng(0).random(globe.shape)
    result = ALL[name](globe)
    assert_same_gaps(result, globe)
    with no_compute():
        lazy = ALL[name](globe.chunk(diamond=6, r=5))
    xr.testing.assert_allclose(lazy.compute(), result, rtol=0, atol=1e-12)
    # What a slot without a cell holds is never seen.
    np.testing.assert_allclose(ALL[name](globe.fillna(-9)), result, atol=1e-12)


ON_BANDS = {name: call for name, call in ALL.items() if "canny" not in name} | {
    "total variation": restoration.denoise_tv_chambolle,
    "cycle_spin": lambda image: restoration.cycle_spin(image, filters.gaussian, 1),
    "inpainting": lambda image: restoration.inpaint_biharmonic(image, image > 0.95),
    "equalisation": ski.exposure.equalize_hist,
    "adaptive equalisation": ski.exposure.equalize_adapthist,
    "invert": ski.util.invert,
    "random_noise": ski.util.random_noise,
}


@pytest.mark.parametrize("name", ON_BANDS)
@pytest.mark.parametrize("grid", [("ISEA4H", 3), ("H3", 1)])
def test_the_margin_of_a_globes_subband_survives(name, grid):
    globe = hx.globe(*grid).compute()
    globe = globe + np.random.default_rng(0).random(globe.shape)
    band = hx.wavedec(globe, level=1)["level_1"]["approx"] / 2
    assert band.count() > band["valid"].sum()
    assert_same_gaps(ON_BANDS[name](band), band)


def test_a_filtered_level_of_a_globe_rebuilds_it():
    globe = 35 + smooth_globe(16)
    coeffs = hx.wavedec(globe, level=1)
    coeffs["level_1"]["approx"] = filters.gaussian(coeffs["level_1"]["approx"], 0.5)
    assert 0 < float(abs(hx.waverec(coeffs) - globe).max()) < 0.1


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (30, 70)])
def test_a_constant_stays_one_and_has_no_edge_even_at_a_coast(name, shape):
    image = 0.3 + 0 * noise(shape, gaps=min(shape) > 1).astype(np.float32)
    result = ALL[name](image)
    assert result.dtype == (bool if "canny" in name else np.float32)
    expected = 0.3 if name in SMOOTHING else 0
    np.testing.assert_allclose(result.values[image.notnull()], expected, atol=3e-7)
    assert_same_gaps(ALL[name](image * np.nan), image * np.nan)


@pytest.mark.parametrize("name", ALL)
def test_infinities_are_refused_with_their_place(name):
    image = noise((40, 200), gaps=False)
    image[20, 90] = np.inf
    with pytest.raises(ValueError, match="infinite"):
        ALL[name](image)


@pytest.mark.parametrize("name", sorted(ALL.keys() - {"masked sobel", "canny", *UNSCALED}))
def test_integers_are_scaled_but_by_the_median(name):
    values = np.random.default_rng(0).integers(0, 256, (12, 13), np.uint8)
    result = ALL[name](typed(values))
    if "median" in name:
        assert result.dtype == np.uint8
    expected = ALL[name](hx.from_axial(values * (1 if "median" in name else 1 / 255)))
    np.testing.assert_allclose(result, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (filters.gaussian, "mode", "wrap"),
        (filters.gaussian, "cval", 1),
        (filters.gaussian, "sigma", (1, 2)),
        (filters.gaussian, "sigma", -1),
        (filters.gaussian, "sigma", np.nan),
        (filters.gaussian, "sigma", 1e9),
        (filters.gaussian, "truncate", -1),
        (filters.gaussian, "channel_axis", -1),
        (filters.gaussian, "out", np.zeros((6, 7), int)),
        (filters.gaussian, "out", np.zeros((7, 6))),
        (lambda image, **more: filters.difference_of_gaussians(image, 2, **more), "high_sigma", 1),
        (filters.unsharp_mask, "radius", -1),
        (filters.median, "behavior", "rank"),
        (filters.median, "footprint", np.ones((3, 3))),
        (filters.median, "footprint", ski.morphology.hexagon(80)),
        (filters.scharr, "mode", "constant"),
        (filters.sobel, "axis", 2),
        (filters.sobel, "mask", np.ones((2, 2))),
        (filters.sobel, "mask", noise((6, 7))[1:]),
        (filters.laplace, "ksize", 5),
        (filters.threshold_local, "block_size", 4),
        (filters.threshold_local, "method", "mode"),
        (filters.sato, "sigmas", []),
        (filters.sato, "sigmas", [1, -1]),
        (filters.frangi, "gamma", 0),
        (ski.feature.hessian_matrix, "order", "yx"),
        (ski.feature.structure_tensor, "sigma", (1, 2)),
        (ski.feature.blob_log, "max_sigma", 0.5),
        (restoration.richardson_lucy, "psf", np.ones((5, 5))),
        (restoration.richardson_lucy, "psf", hx.from_axial(np.ones((4, 5)))),
        (restoration.richardson_lucy, "psf", hx.from_axial([[-1, 3, -1]])),
        (ski.feature.canny, "mode", "wrap"),
        (ski.feature.canny, "low_threshold", 0.5),
        (
            lambda image, **more: ski.feature.canny(image, use_quantiles=True, **more),
            "high_threshold",
            2,
        ),
        (ski.transform.pyramid_gaussian, "downscale", 1),
        (ski.transform.pyramid_gaussian, "max_layer", 1.5),
        (ski.transform.pyramid_laplacian, "order", 6),
        (restoration.denoise_nl_means, "patch_distance", 15000),
        (restoration.denoise_nl_means, "patch_size", 0),
        (restoration.denoise_bilateral, "bins", 10),
        (restoration.denoise_bilateral, "sigma_spatial", 0),
    ],
)
def test_bad_arguments_are_refused_by_name(function, name, value):
    with pytest.raises(ValueError, match=name):
        function(noise((6, 7)), **{name: value})


@pytest.mark.parametrize("function", [filters.gaussian, filters.median])
def test_out_receives_the_result_and_may_be_the_image(function):
    image = noise((9, 11))
    expected, bare = function(image), np.empty(image.shape)
    assert function(image, out=bare).data is bare
    assert function(image, out=image) is image
    np.testing.assert_array_equal(bare, expected)
    xr.testing.assert_identical(image, expected)
    with pytest.raises(TypeError, match="out needs"):
        function(image.chunk(), out=bare)
