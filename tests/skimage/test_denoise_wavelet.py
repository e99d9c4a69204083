import numpy as np
import pytest
import skimage
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes
from hexarray_skimage._wavelets.shrinkage import _EVIDENCE
from tests.benchmarks import scenes
from tests.skimage import twins
from tests.support import no_compute, ragged_gaps
from tests.transforms.test_globe import smooth_globe

denoise, estimate_sigma = ski.restoration.denoise_wavelet, ski.restoration.estimate_sigma
cycle_spin = ski.restoration.cycle_spin
CLEAN = twins.on_hexagons(twins.waves)


def unit_noise(shape=CLEAN.shape, correlation=0.0, seed=0):
    return scenes.unit_noise(shape, np.random.default_rng(seed), correlation)


NOISY = CLEAN + 0.05 * unit_noise()


def error(image, where=True):
    return float(np.sqrt(((image - CLEAN).where(where) ** 2).mean()))


def test_one_level_is_the_formula():
    values, bank = unit_noise((40, 44)) + 3 * np.tri(40, 44), hx.filter_bank("hex-frame-courant")

    def summed(array, offsets, weights):
        taps = zip(offsets, weights, strict=True)
        return sum(weight * np.roll(array, (-r, -q), (0, 1)) for (q, r), weight in taps)

    filters = [
        (one.offsets - one.offsets.mean(axis=0).astype(int), one.values / 4)
        for one in bank.analysis
    ]
    seven, mean = filters[0][0], np.ones(7) / 7
    low, *bands = (summed(values, *taps) for taps in filters)
    nears = [
        summed(d**2 / (w @ w), seven, mean) for d, (_, w) in zip(bands, filters[1:], strict=True)
    ]
    for band, near, moments in zip(bands, nears, bank.vanishing_moments().analysis, strict=True):
        own, shared, constant = _EVIDENCE[0, moments - 1]
        evidence = own * summed(near, 2 * seven, mean) + shared * np.mean(nears, 0) + constant
        band *= 1 - np.maximum(evidence, 1) ** -2
    expected = sum(summed(d, -at, w) for d, (at, w) in zip([low, *bands], filters, strict=True))
    result = denoise(hx.from_axial(values), 1, wavelet_levels=1)
    np.testing.assert_allclose(result[5:-5, 5:-5], expected[5:-5, 5:-5], atol=1e-12)


def test_it_beats_scikit_image_on_a_photograph():
    picture = scenes.photograph("coins")
    scores = []
    for package, clean in (
        (ski, scenes.on_hexagons(picture)),
        (skimage, scenes.on_squares(picture)),
    ):
        noisy = clean + 0.08 * unit_noise(clean.shape)
        scores.append(scenes.psnr(clean, package.restoration.denoise_wavelet(noisy, 0.08)))
    assert scores[0] > scores[1] + 2.5


@pytest.mark.parametrize("method", [None, "BayesShrink", "VisuShrink"])
def test_a_smooth_scene_agrees_with_scikit_image(method):
    pixels = twins.on_squares(twins.waves) + 0.02 * unit_noise((twins.SIDE,) * 2)
    theirs = ski.restoration.denoise_wavelet(pixels, 0.02, "db2", method=method)
    ours = denoise(CLEAN + 0.02 * unit_noise(), 0.02, method=method)
    assert np.std(twins.at_pixels(ours) - theirs[8:-8, 8:-8]) < 0.02


@pytest.mark.parametrize("wavelet", [*hx.list_banks("hexagonal"), "dd-3-2", "db1"])
def test_every_bank_removes_noise_and_nothing_else(wavelet):
    options = {"wavelet": wavelet, "wavelet_levels": 2}
    assert error(denoise(NOISY, 0.05, **options)) < 0.03
    np.testing.assert_allclose(denoise(NOISY, 0, **options), NOISY, atol=1e-10)


@given(st.integers(1, 70), st.integers(1, 70), st.floats(0, 0.9), st.integers(0, 5))
def test_without_noise_any_image_comes_back(rows, columns, share, levels):
    rng = np.random.default_rng(rows)
    values = np.where(rng.random((rows, columns)) < share, np.nan, rng.random((rows, columns)))
    result = denoise(hx.from_axial(values), 0, wavelet_levels=levels)
    np.testing.assert_allclose(result, values, atol=1e-12)


@pytest.mark.parametrize("unit", [1e-25, 1e25])
def test_the_unit_does_not_matter(unit):
    image = NOISY.astype("float32")
    np.testing.assert_allclose(denoise(image * unit) / unit, denoise(image), atol=1e-4)


@pytest.mark.parametrize("mode", ["soft", "hard"])
def test_visushrink_is_the_universal_threshold_with_each_bands_gain(mode):
    limit = 0.05 * np.sqrt(2 * np.log(int(NOISY.count())))
    expected = hx.waverec(hx.threshold(hx.wavedec(NOISY, "hex-bior-axial1"), limit, mode))
    result = denoise(NOISY, 0.05, "hex-bior-axial1", mode, method="VisuShrink")
    np.testing.assert_allclose(result, expected, atol=1e-12)


def test_bayesshrink_cuts_each_band_by_its_own_energy():
    coeffs = hx.wavedec(NOISY, "hex-haar", level=1)
    detail, variance = coeffs["level_1/detail"], (0.02 / 2) ** 2
    energy = (detail**2).where(detail["valid"]).mean(["r", "q"])
    detail -= detail.clip(-(limit := variance / np.sqrt(energy - variance)), limit)
    result = denoise(NOISY, 0.02, "haar", wavelet_levels=1, method="BayesShrink")
    np.testing.assert_allclose(result, hx.waverec(coeffs), atol=1e-12)


def test_hard_shrinkage_differs_and_works():
    hard = denoise(NOISY, 0.05, mode="hard")
    assert error(hard) < 0.02
    assert float(abs(hard - denoise(NOISY, 0.05)).max()) > 1e-3


def test_an_even_sigma_image_is_the_number():
    image = hx.from_axial(unit_noise((90, 90)) + 4 * np.tri(90))
    difference = denoise(image, np.ones(image.shape)) - denoise(image, 1)
    assert float(abs(difference[33:-33, 33:-33]).max()) < 1e-12


@pytest.mark.parametrize("width", [0, 3, 12])
@pytest.mark.parametrize("column", [76, 35])
def test_very_noisy_cells_do_not_spoil_their_neighbours(width, column):
    """Inland, and on the coast."""
    distance = np.maximum(abs(CLEAN.r - 50), abs(CLEAN.q - column))
    sigma = (0 * CLEAN + 0.05).where(distance > width, 100)
    result = denoise(CLEAN + sigma * unit_noise(), sigma)
    around = (distance > width) & (distance < width + 5)
    assert error(result, around) < 0.03
    assert error(result, distance <= min(width, 3)) < 3


def test_a_feature_beside_much_better_cells_survives():
    step = hx.from_axial(10.0 * (np.mgrid[:60, :60][1] >= 30))
    sigma = 0.001 + step / 100
    noisy = step + sigma * unit_noise(step.shape)
    assert float(abs(denoise(noisy, sigma) - step).max()) < 0.4


def test_zero_keeps_a_cell_and_nan_borrows_from_nearby():
    exact, unknown = (CLEAN.r % 9 == 0) & (CLEAN.q % 7 == 0), CLEAN.r % 9 == 4
    sigma = (0 * CLEAN + 0.05).where(~exact, 0).where(~unknown)
    expected = denoise(NOISY, 0 * CLEAN + 0.05).where(~exact, NOISY)
    np.testing.assert_allclose(denoise(NOISY, sigma), expected, atol=1e-12)
    np.testing.assert_allclose(denoise(NOISY, np.nan * CLEAN), NOISY, atol=1e-12)


def test_sigma_may_differ_by_slice_or_channel():
    both = twins.stacked(NOISY, NOISY)
    expected = twins.stacked(denoise(NOISY, 0.01), denoise(NOISY, 0.05))
    xr.testing.assert_allclose(denoise(both, xr.DataArray([0.01, 0.05], dims="time")), expected)
    xr.testing.assert_allclose(denoise(both, [0.01, 0.05], channel_axis=0), expected)


def test_integers_follow_scikit_image():
    image = twins.typed(np.uint8(255 * np.tri(30)))
    result = denoise(image, 51)
    np.testing.assert_allclose(result, denoise(image / 255, 0.2).clip(0, 1), atol=1e-12)
    xr.testing.assert_allclose(denoise(image, 0.2, rescale_sigma=False), result)


def test_ycbcr_helps_a_grey_scene_and_spreads_no_gap():
    colours = twins.stacked(CLEAN, CLEAN, CLEAN) + 0.1 * unit_noise((3, *CLEAN.shape))
    colours[1, 50, 70] = np.nan
    result = denoise(colours, 0.1, convert2ycbcr=True, channel_axis=0)
    xr.testing.assert_equal(result.isnull(), colours.isnull())
    assert error(result) < 0.85 * error(denoise(colours, 0.1))


def test_seams_do_not_show():
    clean = smooth_globe(64)
    left = (denoise(clean + 0.2 * unit_noise(clean.shape), 0.2) - clean) ** 2
    on_seams = (abs(clean.r - 32) > 29) | (abs(clean.q + 32) > 29)
    assert float(left.where(on_seams).mean()) < 1.5 * float(left.mean()) < 0.002


def test_correlated_noise_is_named_measured_and_removed():
    noisy = CLEAN + 0.05 * unit_noise(correlation=0.8)
    with pytest.warns(UserWarning, match="correlation='auto'") as caught:
        as_white = denoise(noisy)
    assert caught[0].filename == __file__
    assert error(as_white) > 0.045
    for sigma, correlation in ((0.05, 0.8), (0.05, "auto"), (None, 0.8), (None, "auto")):
        assert error(denoise(noisy, sigma, correlation=correlation)) < 0.032
    assert estimate_sigma(noisy, correlation=0.8) == pytest.approx(0.05, rel=0.05)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("side", [6, 12, 100])
def test_white_noise_draws_no_warning(side):
    assert estimate_sigma(hx.from_axial(unit_noise((20, side, side)))).shape == (20,)


@pytest.mark.parametrize("correlation", [0, 0.7])
@pytest.mark.parametrize(
    "gaps",
    [
        False,
        ragged_gaps((300, 300), width=2),
        np.random.default_rng(1).random((300, 300)) < 0.75,
        np.mgrid[:300, :300][0] % 3 > 0,
    ],
)
def test_gaps_do_not_bias_the_estimate(gaps, correlation):
    image = hx.from_axial(np.where(gaps, np.nan, 35 + 2 * unit_noise((300, 300), correlation)))
    assert estimate_sigma(image, correlation=correlation) == pytest.approx(2, rel=0.03)


def test_the_estimate_ignores_slopes_flat_ground_and_outlines():
    noise = hx.from_axial(unit_noise((200, 200)))
    sloping = noise + 50 * noise.q + noise.r**2
    assert estimate_sigma(sloping.where(noise.q > 140, 0)) == pytest.approx(1, rel=0.04)
    assert estimate_sigma(hx.from_axial(np.tri(30))) == 0
    assert estimate_sigma(hx.from_axial([[1.0]])) == 0
    assert np.isnan(estimate_sigma(np.nan * noise))


def test_the_estimate_is_per_slice_lazy_and_in_the_images_units():
    values = np.int16(unit_noise((2, 150, 150)) * [[[100]], [[300]]])
    image = twins.typed(values)
    with no_compute():
        lazy = estimate_sigma(image.chunk(q=40))
    xr.testing.assert_equal(lazy.compute(), estimate_sigma(image))
    np.testing.assert_allclose(lazy, [100, 300], rtol=0.03)
    assert estimate_sigma(image, True, channel_axis=0) == pytest.approx(200, rel=0.03)


def test_the_real_salinity_pass(reference):
    (path,) = reference.glob("data/smos/l2_subset/*OSUDP2*")
    product = hx.open_smos(path).load()
    salinity, stated = product["SSS_corr"], product["Sigma_SSS_corr"]
    with pytest.warns(UserWarning, match="correlation"):
        assert estimate_sigma(salinity) < 0.2 * stated.median()
    clean = denoise(salinity, stated, correlation="auto")
    assert 0.6 < float((abs(salinity - clean) / stated).median()) / 0.6745 < 1
    assert abs(clean.diff("q")).median() < 0.1 * abs(salinity.diff("q")).median()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"wavelet": "sqrt5-orth"}, "square lattice.*hexagonal"),
        ({"wavelet": "bior9.9"}, "bior9.9"),
        ({"wavelet": "hex-har"}, "did you mean"),
        ({"wavelet": 3}, "wavelet must be"),
        ({"mode": "reflect"}, "mode='reflect'"),
        ({"method": "SureShrink"}, "method='SureShrink'"),
        ({"wavelet_levels": -1}, "wavelet_levels"),
        ({"wavelet_levels": 18}, "GiB.*fewer"),
        ({"wavelet_levels": 10**6}, "wavelet_levels"),
        ({"sigma": -1}, "sigma"),
        ({"sigma": np.nan}, "sigma"),
        ({"sigma": xr.DataArray(np.nan)}, "sigma"),
        ({"sigma": xr.DataArray(np.nan), "method": "VisuShrink"}, "sigma"),
        ({"sigma": [1, 2]}, "each channel"),
        ({"sigma": -CLEAN}, "sigma is negative at"),
        ({"sigma": CLEAN[1:]}, "labels of sigma"),
        ({"sigma": CLEAN, "method": "BayesShrink"}, "cannot be an image"),
        ({"correlation": "yes"}, "'auto'"),
        ({"correlation": 15_000}, "cell spacings"),
        ({"convert2ycbcr": True}, "channel_axis"),
        ({"channel_axis": -1}, "channel_axis"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        denoise(NOISY, **options)


def test_cycle_spin_is_the_mean_over_shifted_labels():
    options = {"sigma": 0.05, "wavelet": "haar", "method": "VisuShrink", "wavelet_levels": 2}
    results = [
        denoise(NOISY.assign_coords(r=NOISY.r + r, q=NOISY.q + q), **options).values
        for r in (0, 1)
        for q in (0, 2)
    ]
    spun = cycle_spin(NOISY, denoise, (1, 3), (1, 2), func_kw=options, workers=2)
    xr.testing.assert_allclose(spun, NOISY.copy(data=np.mean(results, axis=0)))
    assert error(spun) < error(denoise(NOISY, **options))


def test_cycle_spin_sees_across_the_seams_of_a_globe():
    globe = twins.stacked(smooth_globe(8), smooth_globe(8) ** 2).transpose("q", "time", ...)

    def blur(image, weight):
        return ski.filters.gaussian(image * weight, 2)

    with no_compute():
        spun = cycle_spin(globe.chunk(r=5), blur, (0, 1), func_kw={"weight": globe[:, 0]})
    xr.testing.assert_allclose(spun.compute(), blur(globe, globe[:, 0]))


def test_cycle_spin_improves_a_decimated_method_on_a_globe():
    clean = smooth_globe(16)
    noisy, options = clean + 0.2 * unit_noise(clean.shape), {"wavelet_levels": 2, "sigma": 0.2}
    options |= {"wavelet": "haar", "method": "VisuShrink"}
    spun = cycle_spin(noisy, denoise, 1, func_kw=options)
    assert (spun - clean).std() < 0.9 * (denoise(noisy, **options) - clean).std()


@pytest.mark.parametrize(
    ("method", "wavelet", "levels"), [("BayesShrink", None, 2), ("VisuShrink", "haar", 3)]
)
def test_a_large_lazy_image_is_thresholded_chunk_by_chunk(method, wavelet, levels, monkeypatch):
    image = twins.noise((24, 300)).assign_coords(q=np.arange(-77, 223))
    image = twins.stacked(image, image.where(abs(image.q - 20) > 9) + np.sin(image.q / 3))
    options = {"method": method, "wavelet": wavelet, "wavelet_levels": levels, "correlation": 0}
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    with no_compute():
        lazy = denoise(image.chunk(q=101), 0.2, **options)
    xr.testing.assert_allclose(lazy.compute(), denoise(image, 0.2, **options), rtol=0, atol=1e-12)


def test_cycle_spin_moves_nothing_on_the_map_and_stays_lazy():
    def eastings(image, weight):
        return image * weight + image.hex.xy()[0].variable

    with no_compute():
        spun = cycle_spin(NOISY.chunk(q=80), eastings, 1, func_kw={"weight": CLEAN})
    xr.testing.assert_allclose(spun.compute(), eastings(NOISY, CLEAN))


@pytest.mark.parametrize(
    ("image", "function", "shifts", "message"),
    [
        (smooth_globe(4) > 0, denoise, 1, "convert it to floats"),
        (twins.stacked(NOISY, NOISY), denoise, (1, 1, 1), "mix slices"),
        (NOISY, denoise, (1, 1, 1), "3 values"),
        (NOISY, lambda image: ndimage.zoom(image, 0.5, order=0), 1, "keep the shape"),
    ],
)
def test_cycle_spin_refuses(image, function, shifts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        cycle_spin(image, function, shifts)


@pytest.mark.parametrize("method", [None, "BayesShrink"])
def test_a_wavelet_of_pywavelets_is_taken_as_an_object(method):
    import pywt

    ours, theirs = (
        denoise(NOISY, wavelet=one, method=method) for one in ("db2", pywt.Wavelet("db2"))
    )
    np.testing.assert_array_equal(ours, theirs)
    assert (ours - CLEAN).std() < 0.7 * (NOISY - CLEAN).std()
