"""Every public function on ``a * x + b`` in float32 gives what its formula says."""

import importlib
import inspect
import pkgutil
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hexarray_skimage as ski
from hexarray_skimage._geometry_free import RECIPES
from tests.skimage.twins import noise

SHAPE = 30, 34
r, q = np.indices(SHAPE)
SCENE = 0.5 * (np.hypot(q + r / 2 - 24, r - 15) < 9) + 0.01 * q + 0.1 * noise(SHAPE, gaps=False)
SCENE = SCENE.where((np.hypot(q - 4, r - 24) > 3) & ((q != 20) | (r != 9)))
HOLES = (abs(q - 16) < 2) & (abs(r - 7) < 2)
MARKERS = SCENE.copy(data=((q == 16) & (r == 15)) + 2 * ((q == 30) & (r == 27)))
SEVEN = ski.morphology.hexagon(1)


def alone(f, image, a, b):
    return f(image)


class Case(NamedTuple):
    """``call(function, image, a, b)`` gives ``a**power * result + offset * b``.

    With a `share`, results are decisions, of which so many may fall the other way.
    """

    power: int
    offset: int = 0
    call: object = alone
    takes_offset: bool = True
    share: float = 0
    roundings: float = 8


def level(call=alone, **options):
    return Case(1, 1, call, **options)


def difference(call=alone, **options):
    return Case(1, 0, call, **options)


def pure(call=alone, **options):
    return Case(0, 0, call, **options)


def flipped(image):
    return image.copy(data=image.values[:, ::-1])


def tensor(image):
    return ski.feature.hessian_matrix(image)


def layer(f, image, a, b):
    return list(f(image, 1))[-1]


GRADIENTS = [f"{name}{way}" for name in ("sobel", "scharr", "prewitt") for way in ("", "_h", "_v")]
CASES = dict.fromkeys([*GRADIENTS, "laplace", "white_tophat", "black_tophat"], difference())
CASES |= dict.fromkeys(["gaussian", "median", "erosion", "dilation", "opening", "closing"], level())
CASES |= {f"threshold_{name}": level() for name in ("otsu", "isodata", "mean", "triangle", "yen")}
CASES |= {
    "threshold_li": level(lambda f, image, a, b: f(image, tolerance=1e-4 * a)),
    "threshold_minimum": level(),
    "threshold_multiotsu": level(lambda f, image, a, b: f(image, 2)),
    "threshold_local": level(lambda f, image, a, b: f(image, 7, "mean", 0.1 * a)),
    "apply_hysteresis_threshold": pure(
        lambda f, image, a, b: f(image, 0.3 * a + b, 0.7 * a + b), share=0.02
    ),
    "difference_of_gaussians": difference(lambda f, image, a, b: f(image, 2)),
    "unsharp_mask": level(lambda f, image, a, b: f(image, preserve_range=True)),
    "sato": difference(lambda f, image, a, b: f(image, [1, 3])),
    "meijering": pure(lambda f, image, a, b: f(image, [1, 3]), roundings=0),
    "shape_index": pure(roundings=0),
    "blob_dog": pure(lambda f, image, a, b: f(image, 2, 6, threshold=0.1 * a), roundings=0),
    "threshold_niblack": level(),
    "threshold_sauvola": difference(lambda f, image, a, b: f(image, r=a), takes_offset=False),
    "frangi": pure(lambda f, image, a, b: f(image, [1, 3]), roundings=0),
    "canny": pure(lambda f, image, a, b: f(image, 2, 0.1 * a, 0.3 * a), share=0.02),
    # Of some 60 cells, a tie that rounding moves changes two.
    "wavelet_edges": pure(lambda f, image, a, b: f(image, 0.03 * a, levels=2)["edges"], share=0.05),
    "peak_local_max": pure(lambda f, image, a, b: f(image, 3, 0.6 * a + b), roundings=0),
    "blob_log": pure(lambda f, image, a, b: f(image, 2, 6, 3, 0.1 * a), roundings=0),
    "hessian_matrix": difference(),
    "hessian_matrix_eigvals": difference(lambda f, image, a, b: f(tensor(image))),
    "structure_tensor_eigenvalues": difference(lambda f, image, a, b: f(tensor(image))),
    "structure_tensor": Case(2),
    "denoise_bilateral": level(),
    "denoise_nl_means": level(lambda f, image, a, b: f(image, 3, 3, 0.03 * a, sigma=0.02 * a)),
    "denoise_tv_chambolle": level(lambda f, image, a, b: f(image, 0.1 * a)),
    "denoise_wavelet": level(lambda f, image, a, b: f(image, correlation=0), roundings=16),
    "denoise_nl_bayes": level(lambda f, image, a, b: f(image, 0.03 * a), roundings=16),
    "estimate_sigma": difference(),
    "cycle_spin": level(lambda f, image, a, b: f(image, ski.filters.median, 1)),
    "inpaint_biharmonic": level(lambda f, image, a, b: f(image, HOLES)),
    "richardson_lucy": difference(
        lambda f, image, a, b: f(image, SEVEN, 5, False), takes_offset=False
    ),
    "rescale_intensity": pure(lambda f, image, a, b: f(image, out_range=(0, 1))),
    "equalize_hist": pure(roundings=64),
    "equalize_adapthist": pure(lambda f, image, a, b: f(image, 12), roundings=64),
    "enhance_wavelet": level(lambda f, image, a, b: f(image, sigma=0.03 * a), roundings=16),
    "adjust_gamma": difference(lambda f, image, a, b: f(image, 0.5) ** 2, takes_offset=False),
    "match_histograms": level(lambda f, image, a, b: f(flipped(image), image[:20])),
    "pyramid_gaussian": level(layer),
    "pyramid_laplacian": difference(layer),
    "mean_squared_error": Case(2, 0, lambda f, image, a, b: f(image, flipped(image))),
    "peak_signal_noise_ratio": pure(lambda f, image, a, b: f(image, flipped(image), data_range=a)),
    "structural_similarity": pure(
        lambda f, image, a, b: f(image, flipped(image), data_range=a), takes_offset=False
    ),
    "normalized_root_mse": pure(
        lambda f, image, a, b: f(image, flipped(image), normalization="min-max")
    ),
    "normalized_mutual_information": pure(
        lambda f, image, a, b: f(image, flipped(image), bins=8), roundings=64
    ),
    "reconstruction": level(lambda f, image, a, b: f(image - np.float32(0.2 * a), image)),
    "local_maxima": pure(share=0.02),
    "local_minima": pure(share=0.02),
    "h_maxima": pure(lambda f, image, a, b: f(image, 0.05 * a), share=0.1),
    "h_minima": pure(lambda f, image, a, b: f(image, 0.05 * a), share=0.1),
    "watershed": pure(lambda f, image, a, b: f(image, MARKERS), share=0.02),
    "slic": pure(lambda f, image, a, b: f(image, 6, 0.3, channel_axis=None), share=0.02),
    "find_contours": pure(lambda f, image, a, b: sum(map(len, f(image, 0.5 * a + b))), roundings=0),
    "regionprops_table": level(
        lambda f, image, a, b: f(MARKERS, image, ["intensity_mean"])["intensity_mean"]
    ),
    "regionprops": level(lambda f, image, a, b: f(MARKERS, image)[0].intensity_max),
}
NOT_APPLICABLE = {
    "takes a mask or labels": "label remove_small_objects remove_small_holes skeletonize "
    "expand_labels find_boundaries clear_border label2rgb adapted_rand_error "
    "variation_of_information",
    "is defined on the range 0 to 1": "mark_boundaries adjust_log adjust_sigmoid is_low_contrast",
    "takes no image": "hexagon",
    "counts values in bins that rounding moves": "histogram cumulative_distribution",
}


def public_functions():
    found = {name: module for module, name in RECIPES if module not in ("util", "color")}
    for module in (one.name for one in pkgutil.iter_modules(ski.__path__) if one.name[0] != "_"):
        members = vars(importlib.import_module(f"hexarray_skimage.{module}")).items()
        found |= {
            name: module for name, one in members if name[0] != "_" and inspect.isfunction(one)
        }
    return {name: getattr(getattr(ski, module), name) for name, module in found.items()}


FUNCTIONS = public_functions()
EXEMPT = {name for names in NOT_APPLICABLE.values() for name in names.split()}


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - EXEMPT))
@settings(max_examples=3, deadline=None, derandomize=True)
@given(exponent=st.floats(-20, 20), ratio=st.floats(-2e4, 2e4))
@example(exponent=-20, ratio=0)
@example(exponent=20, ratio=0)
@example(exponent=-20, ratio=-1e4)
@example(exponent=20, ratio=1e4)
def test_units_and_zero_do_not_matter(name, exponent, ratio):
    assert name in CASES, f"say in CASES how {name} follows its image, or why not in NOT_APPLICABLE"
    case, function = CASES[name], FUNCTIONS[name]
    # float32 cannot hold a result of 1e40.
    a = 10.0 ** (exponent * (0.8 if name == "structure_tensor" else 1))
    b = a * ratio * case.takes_offset
    image = (a * SCENE + b).astype(np.float32)
    # The reference has the same rounded values, in float64 and in the first unit.
    expected = np.asarray(case.call(function, (image.astype(float) - b) / a, 1.0, 0.0), float)
    found = (np.asarray(case.call(function, image, a, b), float) - case.offset * b) / a**case.power
    assert np.nansum(abs(expected)) > 0
    np.testing.assert_array_equal(np.isnan(found), np.isnan(expected))
    if case.share:
        assert np.nansum(abs(found - expected) > 0) <= case.share * np.nansum(expected > 0)
    else:
        rounding = case.roundings * float(np.finfo(np.float32).eps) * abs(b / a)
        tolerance = (1e-4 + rounding) * np.nanmax(abs(expected))
        np.testing.assert_allclose(found, expected, rtol=0, atol=max(tolerance, rounding / 4))
