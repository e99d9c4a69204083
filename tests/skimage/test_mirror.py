"""The package as a stand-in for scikit-image."""

import importlib
import inspect
import pickle
import subprocess
import sys

import numpy as np
import pytest
import skimage
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import noise

GRADIENTS = " ".join(f"{name} {name}_h {name}_v" for name in ("sobel", "scharr", "prewitt"))
MIRRORED = {
    "restoration": "denoise_wavelet estimate_sigma cycle_spin denoise_tv_chambolle "
    "denoise_nl_means denoise_bilateral inpaint_biharmonic richardson_lucy",
    "filters": f"gaussian difference_of_gaussians median {GRADIENTS} laplace unsharp_mask "
    "threshold_otsu threshold_local apply_hysteresis_threshold sato frangi",
    "feature": "canny peak_local_max blob_log structure_tensor structure_tensor_eigenvalues "
    "hessian_matrix hessian_matrix_eigvals",
    "exposure": "equalize_hist equalize_adapthist rescale_intensity adjust_gamma",
    "transform": "pyramid_gaussian pyramid_laplacian",
    "morphology": "erosion dilation opening closing remove_small_objects",
    "measure": "label",
    "segmentation": "",
    "metrics": "mean_squared_error peak_signal_noise_ratio structural_similarity",
}
SQUARE_DEFAULTS = {("denoise_wavelet", "wavelet"), ("denoise_wavelet", "method")}
PIXELS = np.random.default_rng(0).random((32, 36))


def own_functions(module):
    """All that a module defines and scikit-image has too, whether `MIRRORED` lists it or not."""
    names = vars(getattr(ski, module))
    return [name for name in names if name[0] != "_" and hasattr(getattr(skimage, module), name)]


EVERY = [(module, name) for module in MIRRORED for name in own_functions(module)]
EVERY = [(module, name) for module, name in EVERY if callable(getattr(getattr(ski, module), name))]


def test_all_that_is_promised_has_a_hexagonal_version():
    assert {(module, name) for module in MIRRORED for name in MIRRORED[module].split()} <= {*EVERY}


@pytest.mark.parametrize(("module", "name"), EVERY)
def test_signatures_are_those_of_scikit_image(module, name):
    ours, theirs = (
        list(inspect.signature(getattr(getattr(package, module), name)).parameters.values())
        for package in (ski, skimage)
    )
    assert [(one.name, one.kind) for one in ours[: len(theirs)]] == [
        (one.name, one.kind) for one in theirs
    ]
    assert all(added.kind == added.KEYWORD_ONLY for added in ours[len(theirs) :])
    for our, their in zip(ours, theirs, strict=False):
        if (name, our.name) in SQUARE_DEFAULTS:
            assert our.default is None
        elif "DEPRECATED" not in repr(their.default):
            assert our.default == their.default, our.name


@pytest.mark.parametrize(
    "call",
    [
        lambda package, image: package.filters.gaussian(image, (1, 2), mode="wrap"),
        lambda package, image: package.filters.scharr(image, axis=0),
        lambda package, image: package.filters.prewitt_v(image=image),
        lambda package, image: package.filters.median(image, np.ones((3, 5))),
        lambda package, image: package.feature.canny(image, 2),
        lambda package, image: package.restoration.denoise_wavelet(image),
        lambda package, image: package.filters.farid(image),
        lambda package, image: package.filters.rank.mean(
            package.util.img_as_ubyte(image), package.morphology.disk(2)
        ),
    ],
)
def test_other_arrays_go_to_scikit_image(call):
    result, expected = call(ski, PIXELS), call(skimage, PIXELS)
    assert type(result) is type(expected)
    np.testing.assert_array_equal(result, expected)


def test_the_deprecated_default_of_cycle_spin_may_be_given():
    default = inspect.signature(skimage.restoration.cycle_spin).parameters["num_workers"].default
    image = noise((5, 6))
    xr.testing.assert_allclose(
        ski.restoration.cycle_spin(image, np.sqrt, 1, 1, default), image**0.5
    )


@pytest.mark.parametrize("wrap", [xr.DataArray, hx.from_square])
def test_square_pixels_with_labels_go_to_scikit_image(wrap):
    expected = skimage.filters.gaussian(PIXELS)
    np.testing.assert_array_equal(ski.filters.gaussian(wrap(PIXELS)), expected)


def test_none_stands_for_a_square_default():
    result = ski.restoration.denoise_wavelet(PIXELS, 0.1, None, method=None)
    np.testing.assert_array_equal(result, skimage.restoration.denoise_wavelet(PIXELS, 0.1))


def test_an_added_parameter_is_refused_on_squares():
    with pytest.raises(TypeError, match="correlation is for hexagonal images"):
        ski.restoration.denoise_wavelet(PIXELS, correlation=1.0)


def test_every_name_of_scikit_image_is_there():
    from hexarray_skimage.color import rgb2gray
    from hexarray_skimage.filters.rank import mean

    assert rgb2gray is ski.color.rgb2gray
    assert pickle.loads(pickle.dumps(mean)) is mean
    assert ski.__version__ == skimage.__version__
    assert ski.transform.AffineTransform is skimage.transform.AffineTransform
    assert ski.color.color_dict is skimage.color.color_dict
    assert set(dir(skimage)) <= set(dir(ski))
    for name in {*MIRRORED, "util", "draw"}:
        ours, theirs = (importlib.import_module(f"{p.__name__}.{name}") for p in (ski, skimage))
        assert {one for one in theirs.__all__ if one[0] != "_"} <= set(ours.__all__) & set(
            dir(ours)
        )
        assert all(hasattr(ours, one) for one in ours.__all__)
    assert "wavelet_edges" in set(ski.feature.__all__) & set(dir(ski.feature))
    assert not hasattr(ski.filters, "nothing")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("hexarray_skimage.nothing")


@pytest.mark.parametrize(
    "module", ["filters.thresholding", "filters.edges", "metrics.simple_metrics"]
)
def test_a_deeper_module_gives_the_hexagonal_version_too(module):
    deep = importlib.import_module(f"hexarray_skimage.{module}")
    public = getattr(ski, module.split(".")[0])
    shared = set(own_functions(module.split(".")[0])) & set(dir(deep))
    assert shared
    assert all(getattr(deep, name) is getattr(public, name) for name in shared)


@pytest.mark.parametrize(
    "call",
    [
        ski.filters.farid,
        ski.filters.roberts,
        lambda image: ski.filters.rank.mean(image=image, footprint=np.ones((3, 3))),
        lambda image: ski.segmentation.morphological_chan_vese(PIXELS, 1, init_level_set=image),
        lambda image: ski.util.montage([image, image]),
    ],
)
def test_a_function_for_squares_refuses_hexagons(call):
    with pytest.raises(TypeError, match=r"no hexagonal version.*\.hex\.to_raster\(\)"):
        call(noise((6, 7)))


@pytest.mark.parametrize("name", ["binary_erosion", "isotropic_closing"])
def test_a_refusal_names_the_function_that_does_the_same(name):
    with pytest.raises(TypeError, match=rf"use morphology\.{name.partition('_')[2]}\b"):
        getattr(ski.morphology, name)(noise((6, 7)) > 0.5, 1)


@pytest.mark.parametrize("function", [ski.filters.gaussian, ski.filters.farid])
def test_what_only_resembles_an_image_is_never_passed_on(function):
    image = noise((6, 7))
    with pytest.raises(ValueError, match="from_axial"):
        function(image.reset_coords(drop=True))
    with pytest.raises(ValueError, match="neither hexagons nor squares"):
        function(image.assign_coords(r_y=3.0))
    with pytest.raises(TypeError, match="one variable"):
        function(image.to_dataset(name="wet"))


def test_a_hexagonal_companion_of_a_bare_array_is_refused():
    image = noise((6, 7))
    with pytest.raises(TypeError, match="image is not one"):
        ski.filters.sobel(image.values, image > 0)


def test_the_import_alone_loads_nothing_heavy():
    code = "import sys, hexarray_skimage; sys.exit(bool({'numba', 'xarray'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
