"""Edges and contrast from the levels of the tight frame."""

import h3
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from tests.benchmarks import scenes
from tests.support import ragged_gaps
from tests.transforms.test_globe import smooth_globe

wavelet_edges, enhance = ski.feature.wavelet_edges, ski.exposure.enhance_wavelet
NOISE = hx.from_axial(np.random.default_rng(0).normal(size=(160, 160)))


@pytest.mark.parametrize(("sigma", "least"), [(0, 0.98), (0.1, 0.97), (0.3, 0.85)])
def test_the_outlines_of_discs_are_found_as_thin_lines(sigma, least):
    clean, outline = scenes.discs(50)
    noisy = clean + np.random.default_rng(50).normal(0, sigma, clean.shape)
    edges = wavelet_edges(noisy, sigma)["edges"]
    assert scenes.f_score(edges, outline) > least
    assert edges.sum() < 1.35 * len(outline)


@pytest.mark.parametrize("turn", [0, 40])
@pytest.mark.parametrize("uphill", [-150, 0, 17, 90])
def test_strength_is_the_step_and_direction_is_uphill_on_the_map(turn, uphill):
    x, y = hx.from_axial(np.zeros((81, 81)), spacing=15, angle=turn).hex.xy()
    across = x * np.cos(np.radians(uphill)) + y * np.sin(np.radians(uphill))
    across = across - across.values[40, 40] - 1
    found = wavelet_edges((3 * np.clip(across / 15, -0.5, 0.5)).assign_attrs(units="psu"), 0.01)
    on_edges = found.where(found["edges"]).median()
    assert float(abs(across.where(found["edges"])).max()) < 20
    assert float(on_edges["strength"]) == pytest.approx(3, rel=0.1)
    assert float(on_edges["direction"]) == pytest.approx(uphill, abs=3)
    assert found["strength"].attrs == {"units": "psu"}


@pytest.mark.parametrize("grid", ["globe", "diamond", "h3"])
def test_directions_on_the_earth_count_from_east(grid):
    if grid == "h3":
        cells = h3.grid_disk(h3.latlng_to_cell(40, 2, 6), 15)
        image, step = hx.from_h3(cells, np.zeros(len(cells))), 0.05
    else:
        image, step = smooth_globe(32).sel(diamond=0 if grid == "diamond" else slice(None)), 2
    front = 0 * image + np.tanh((image.hex.lonlat()[1] - 40) / step)
    found = wavelet_edges(front, 0.05)
    assert found["edges"].sum() > 20
    assert float(abs(found["direction"] - 90).where(found["edges"]).median()) < 3
    slopes = ski.filters.sobel_v(front), ski.filters.sobel_h(front)
    assert float(abs(slopes[0]).max()) < 0.2 * float(slopes[1].max())


@pytest.mark.parametrize(("slope", "sigma"), [(0, 1), (1, 0)])
def test_neither_noise_nor_a_ramp_nor_a_coast_is_an_edge(slope, sigma):
    image = 35 + sigma * NOISE + slope * (NOISE.q + NOISE.r / 3)
    assert not wavelet_edges(image.where(~ragged_gaps(image.shape, width=6)), sigma)["edges"].any()


def test_specks_neither_erase_a_front_nor_make_one():
    front, kept = NOISE / 4 + (NOISE.r >= 80), np.random.default_rng(1).random(NOISE.shape) > 0.2
    found = wavelet_edges(front.where(kept), 0.25)
    rows = found["edges"].sum("q")
    assert rows[78:82].sum() == rows.sum() > 0.8 * kept[79:81].mean() * 160
    assert not found["edges"].values[~kept].any()
    np.testing.assert_array_equal(found["strength"].notnull(), kept)
    ramp = 0 * NOISE + NOISE.q + NOISE.r / 3
    assert not wavelet_edges(ramp.where(kept), 0)["edges"].any()


def test_a_spike_does_not_persist_as_a_front_does():
    front = NOISE / 4 + (NOISE.r >= 80)
    front[30, 30] += 1.5
    rows = wavelet_edges(front, 0.25)["edges"].sum("q")
    assert rows[78:82].sum() == rows.sum() > 150


def test_without_gain_nothing_changes_or_only_the_noise_goes():
    image = NOISE + NOISE.q // 20
    xr.testing.assert_allclose(enhance(image, 1), image)
    xr.testing.assert_allclose(
        enhance(image, 1, denoise=True), ski.restoration.denoise_wavelet(image)
    )


def test_detail_grows_and_noise_does_not():
    ripples = np.sin(NOISE.q / 3) * (NOISE.r >= 80)
    result = enhance(0.2 * NOISE + 10 + ripples, 3, contrast=10)
    assert float(result[:60].std()) == pytest.approx(0.2, rel=0.03)
    assert float(result[100:].std()) > 2.3 * float(ripples[100].std())
    assert float(result.mean()) == pytest.approx(10 + float(ripples.mean()), abs=0.02)


def test_strong_edges_grow_less_than_faint_ones():
    def overshoot(height):
        step = 0 * NOISE + height * (NOISE.r >= 80)
        return float(enhance(step, 3, 0, contrast=1).max()) / height - 1

    assert overshoot(100) < 0.1 * overshoot(0.1)


def test_each_level_has_its_own_gain():
    def lift(length):
        wave = 0 * NOISE + np.sin(2 * np.pi * NOISE.q / length)
        return float(enhance(wave, [2, 1, 1], 0, contrast=1e6)[50:-50].std() / wave.std())

    assert lift(3) > 1.9
    assert lift(40) < 1.05


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (wavelet_edges, {"levels": 1}, "levels"),
        (wavelet_edges, {"low_threshold": 9}, "above high_threshold"),
        (wavelet_edges, {"image": NOISE.values}, "hexagonal image"),
        (enhance, {"image": NOISE.values}, "hexagonal image"),
        (enhance, {"gain": -1}, "gain"),
        (enhance, {"gain": []}, "gains"),
        (enhance, {"gain": [1, 2], "levels": 3}, "one for each"),
        (enhance, {"contrast": 0}, "contrast"),
    ],
)
def test_bad_input_is_refused_by_name(function, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        function(**{"image": NOISE} | options)
