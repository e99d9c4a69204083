import numpy as np
import pytest
import skimage

import hexarray as hx
import hexarray_skimage as ski
from tests.skimage.twins import at_pixels, noise, on_hexagons, on_squares, stacked, typed, waves


def rippled(x, y):
    return 0.9 * waves(x, y) + 0.05 * np.sin(x / 2 + y / 3)


@pytest.mark.parametrize("name", ["mean_squared_error", "peak_signal_noise_ratio"])
def test_errors_are_scikit_images_over_the_common_cells(name):
    ours, theirs = getattr(ski.metrics, name), getattr(skimage.metrics, name)
    first, second = noise((12, 14)) - 0.5, noise((12, 14), 1)
    both = (first + second).notnull()
    expected = theirs(first.values[both], second.values[both])
    assert ours(first, second.T) == pytest.approx(expected)
    series = stacked(second, second).assign_coords(time=[5, 6])
    assert ours(first, series).sel(time=6).item() == pytest.approx(expected)
    first, second = np.random.default_rng(0).integers(0, 256, (2, 9, 9), np.uint8)
    assert ours(typed(first), typed(second)) == pytest.approx(theirs(first, second))


def test_equal_images():
    image = noise((12, 14))
    assert ski.metrics.peak_signal_noise_ratio(image, image) == np.inf
    assert ski.metrics.structural_similarity(image, image, data_range=1) == pytest.approx(1)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"win_size": 11, "K2": 0.1},
        {"win_size": 11, "gaussian_weights": True},
        {"gaussian_weights": True, "use_sample_covariance": False},
    ],
)
def test_similarity_carries_over(options):
    options = options | {"data_range": 1, "full": True}
    scenes = waves, rippled
    theirs, their_map = skimage.metrics.structural_similarity(*map(on_squares, scenes), **options)
    ours, our_map = ski.metrics.structural_similarity(*map(on_hexagons, scenes), **options)
    assert theirs < 0.95
    assert ours == pytest.approx(theirs, abs=0.015)
    assert abs(at_pixels(our_map) - their_map[8:-8, 8:-8]).mean() < 0.02


@pytest.mark.parametrize("cell", [(0, 1), (6, 7), (11, 3)])
def test_the_gradient_is_the_derivative(cell):
    first = noise((12, 14))
    second = noise((12, 14), 1, gaps=False)
    mean, gradient = ski.metrics.structural_similarity(first, second, data_range=1, gradient=True)
    second[cell] += 1e-6
    change = ski.metrics.structural_similarity(first, second, data_range=1) - mean
    assert change / 1e-6 == pytest.approx(np.nan_to_num(gradient[cell].item()), rel=1e-4)


def test_channels_are_averaged_and_an_offset_costs_no_digits():
    first, second = (35 + noise((2, 12, 14), seed, gaps=False) / 100 for seed in (0, 1))
    each = ski.metrics.structural_similarity(first, second, data_range=0.01)
    short = first.astype("f4"), second.astype("f4")
    mean = ski.metrics.structural_similarity(*short, data_range=0.01, channel_axis=0)
    assert mean == pytest.approx(each.mean().item(), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data_range": None}, "give data_range"),
        ({"win_size": 4}, "odd"),
        ({"sigma": 2}, "sigma has no part"),
        ({"win_size": 5, "gaussian_weights": True}, "win_size=5 has no part"),
        ({"multichannel": True}, "multichannel"),
        ({"channel_axis": -1}, "channel_axis"),
    ],
)
def test_refusals_of_similarity(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ski.metrics.structural_similarity(*[noise((5, 5))] * 2, **{"data_range": 1} | options)


def test_other_refusals():
    image = noise((5, 5))
    with pytest.raises(ValueError, match="give data_range"):
        ski.metrics.peak_signal_noise_ratio(image + 30, image)
    with pytest.raises(ValueError, match="labels of image1"):
        ski.metrics.mean_squared_error(image, image[1:])
    with pytest.raises(ValueError, match="one lattice"):
        ski.metrics.mean_squared_error(image, hx.from_axial(image.values, spacing=2))
