import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes
from tests.benchmarks import scenes
from tests.benchmarks.counts import counts_of, rates_of
from tests.skimage import twins
from tests.support import no_compute

restoration = ski.restoration
RATES = twins.on_hexagons(twins.waves) ** 2 * 4


def denoise(counts, **options):
    return restoration.denoise_wavelet(counts, noise="poisson", **options)


def rmse(image, truth):
    return float(np.sqrt(((image - truth) ** 2).mean()))


def population(like, width=0.0):
    return 0 * like + np.exp(1.5 * scenes.unit_noise(like.shape, np.random.default_rng(5), width))


COUNTS = counts_of(RATES, np.random.default_rng(0))


@pytest.mark.parametrize(("mean", "most"), [(0.05, 1.1), (0.5, 0.97), (5, 0.87)])
def test_it_rivals_the_best_blur(mean, most):
    rates = rates_of(scenes.on_hexagons(scenes.photograph("coins")), mean)
    counts = counts_of(rates, np.random.default_rng(1))
    blurs = [ski.filters.gaussian(counts, width) for width in np.geomspace(0.7, 12, 12)]
    assert rmse(denoise(counts), rates) < most * min(rmse(one, rates) for one in blurs)


@settings(max_examples=15)
@given(st.integers(1, 40), st.integers(1, 40), st.floats(0, 0.9), st.floats(-2, 4), st.booleans())
def test_the_total_stays_and_nothing_is_negative(rows, columns, share, power, is_exposed):
    rng = np.random.default_rng(rows)
    rates = hx.from_axial(10**power * rng.random((rows, columns)) ** 9)
    counts = counts_of(rates.where(rng.random(rates.shape) >= share), rng)
    exposure = population(rates) if is_exposed else 1
    result = denoise(counts, exposure=exposure, wavelet_levels=3)
    xr.testing.assert_equal(result >= 0, counts.notnull())
    assert float((result * exposure).sum()) == pytest.approx(float(counts.sum()), rel=1e-9)


def test_a_hot_spot_keeps_its_own_count_and_empty_ground_stays_empty():
    counts = np.zeros((90, 200), np.int16)
    counts[40, 40], counts[50, 160] = 3000, 1
    result = denoise(twins.typed(counts), wavelet_levels=4).values
    assert result[40, 40] == pytest.approx(3000, rel=0.01)
    assert result[:, 120:].sum() == pytest.approx(1, rel=0.05)
    assert result[50, 160] < 0.05
    assert not result[:, 90:120].any()


@pytest.mark.parametrize("width", [0, 3])
def test_exposure_is_not_taken_for_signal(width):
    exposure = population(RATES, width)
    counts = counts_of(RATES * exposure, np.random.default_rng(2))
    blur = ski.filters.gaussian
    best = min(rmse(blur(counts, w) / blur(exposure, w), RATES) for w in (1.5, 2, 3, 4, 6))
    assert rmse(denoise(counts, exposure=exposure, wavelet_levels=4), RATES) < 1.25 * best


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_unit_of_exposure_does_not_matter(unit):
    counts, exposure = COUNTS.astype("float32"), population(RATES, 3).astype("float32")
    expected = denoise(counts, exposure=exposure, wavelet_levels=3)
    result = denoise(counts, exposure=exposure * unit, wavelet_levels=3)
    assert result.dtype == np.float32
    np.testing.assert_allclose(result * unit, expected, rtol=1e-3, atol=1e-4)


def test_an_even_exposure_divides_the_expected_counts():
    expected = denoise(COUNTS, wavelet_levels=3)
    xr.testing.assert_allclose(denoise(COUNTS, exposure=4, wavelet_levels=3), expected / 4)
    by_day = xr.DataArray([2, 5], dims="time")
    result = denoise(twins.stacked(COUNTS, COUNTS), exposure=by_day, wavelet_levels=3)
    xr.testing.assert_allclose(result[1], expected / 5)
    difference = denoise(COUNTS, exposure=0 * RATES + 4, wavelet_levels=3) - expected / 4
    assert float(abs(difference[30:-30, 70:90]).max()) < 1e-3


def test_no_exposure_takes_the_rate_nearby_and_an_unknown_one_is_a_gap():
    exposure = (0 * RATES + 1).where(abs(RATES.r - 20) > 1, 0).where(RATES.r < 70, 0)
    counts = COUNTS.where((exposure > 0) | COUNTS.isnull(), 0)
    result = denoise(counts, exposure=exposure.where(RATES.r != 40), wavelet_levels=3)
    assert rmse(result[19:22], RATES) < 0.35
    expected = RATES.notnull() & (RATES.r != 40)
    xr.testing.assert_equal(result.notnull()[:78], expected[:78])
    assert result[85:].isnull().all()


@pytest.mark.parametrize("chunks", [None, 60])
@pytest.mark.parametrize("function", ["denoise_wavelet", "estimate_sigma"])
def test_sparse_counts_taken_for_gaussian_draw_a_warning(function, chunks):
    counts = counts_of(RATES / 30, np.random.default_rng(0))
    with pytest.warns(UserWarning, match="noise='poisson'"):
        np.asarray(getattr(restoration, function)(counts.chunk(chunks) if chunks else counts))


@pytest.mark.filterwarnings("error")
def test_a_step_and_dense_counts_draw_none():
    assert restoration.estimate_sigma(hx.from_axial(np.tri(30))) == 0
    assert restoration.estimate_sigma(COUNTS + 1) > 0.5


def test_a_large_lazy_image_gives_the_same(monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    options = {"exposure": population(RATES), "wavelet_levels": 2}
    with no_compute():
        lazy = denoise(COUNTS.chunk(80), **options)
    xr.testing.assert_allclose(lazy.compute(), denoise(COUNTS, **options), rtol=0, atol=1e-11)


def test_a_lazy_fault_is_found_when_it_is_computed():
    with no_compute():
        lazy = denoise((COUNTS - 1).chunk(60), wavelet_levels=2)
    with pytest.raises(ValueError, match="negative at r="):
        lazy.compute()


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (COUNTS - 1, {}, r"negative at r=\d+, q=\d+.*counts.where"),
        (COUNTS / 2, {}, "fractional at.*exposure="),
        (COUNTS, {"exposure": RATES.where(RATES.r != 9, 0)}, "0 under a count at r=9"),
        (COUNTS, {"exposure": 0}, "0 under a count"),
        (COUNTS, {"exposure": -RATES}, "exposure is negative"),
        (COUNTS, {"exposure": RATES * np.inf}, "exposure is negative or infinite"),
        (COUNTS, {"exposure": -1}, "exposure must be"),
        (COUNTS, {"exposure": RATES[1:]}, "labels of exposure"),
        (COUNTS, {"exposure": hx.from_axial(RATES.values, spacing=2)}, "different lattices"),
        (COUNTS, {"sigma": 1}, "sigma does not apply"),
        (COUNTS, {"method": "BayesShrink"}, "method does not apply"),
        (COUNTS, {"correlation": 1}, "correlation does not apply"),
        (COUNTS, {"wavelet_levels": 18}, "GiB.*fewer"),
        (COUNTS, {"noise": "salt"}, "'poisson'"),
        (COUNTS, {"noise": "gaussian", "exposure": 2}, "noise='poisson'"),
    ],
)
def test_bad_input_is_refused_by_name(counts, options, message):
    with pytest.raises(ValueError, match=message):
        restoration.denoise_wavelet(counts, **{"noise": "poisson"} | options)
