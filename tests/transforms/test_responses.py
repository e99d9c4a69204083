"""The labels of bands and scales are true of plane waves, and thresholds go by level and band."""

import sys

import numpy as np
import pytest
import pywt
import xarray as xr

import hexarray as hx
from tests.transforms.cases import assert_same, random_image


def wave(length, degrees, side=160, **lattice):
    x, y = hx.from_axial(np.zeros((side, side)), **lattice).hex.xy()
    along = x * np.cos(np.radians(degrees)) + y * np.sin(np.radians(degrees))
    return np.cos(2 * np.pi * along / length)


@pytest.mark.parametrize("bank", ["hex-lift-courant", "hex-orth-axial", "hex-bior-axial2"])
@pytest.mark.parametrize("level", [1, 2])
def test_a_wave_in_the_direction_of_a_band_goes_mostly_there(bank, level):
    directions = hx.wavedec(wave(3, 0, 8, angle=20), bank, level=level)[f"level_{level}"].direction
    assert sorted(np.diff(np.sort(directions)).round()) == [60, 60]
    for band in directions:
        node = hx.wavedec(wave(1.1 * 2**level, float(band), angle=20), bank, level=level)
        power = (node[f"level_{level}"]["detail"][:, 10:-10, 10:-10] ** 2).mean(("r", "q"))
        assert power.idxmax() == band["band"]


def test_a_diagonal_band_has_no_direction_and_an_own_one_is_kept():
    image = hx.from_square(np.zeros((8, 8))).assign_coords(direction="north")
    level = hx.wavedec(image, "haar", level=1)["level_1"]
    np.testing.assert_allclose(level["band_direction"], [0, 90, np.nan])
    assert hx.waverec(hx.wavedec(image, "haar", level=1)).direction == "north"


@pytest.mark.parametrize("bank", ["hex-orth-axial", "hex-frame-courant", "sqrt7-haar"])
def test_a_scale_passes_its_wavelength_best(bank):
    def share(length):
        waves = (wave(length, angle, spacing=15) for angle in (5, 25, 45))
        return np.mean([hx.variance_by_scale(one, bank, level=2)[1] for one in waves])

    labels = hx.mra(wave(50, 0, 8, spacing=15), bank, level=2)["wavelength"].values
    assert labels[-1] == np.inf
    assert share(labels[1]) > max(share(labels[1] * 1.2), share(labels[1] / 1.2))


def test_wavelengths_along_time_are_durations():
    days = xr.DataArray(np.zeros(40), {"time": xr.date_range("2024", periods=40)})
    labels = hx.mra(days, "haar", level=2, dim="time")["wavelength"].values
    assert labels[0] == np.timedelta64(2, "D")
    assert np.isnat(labels[-1])


def test_covariances_sum_to_that_of_the_shared_cells():
    a, b = (random_image("hex-haar", (40, 40), gaps=0.2, seed=seed) for seed in (1, 2))
    b = b + 2 * a.fillna(0)
    shares = hx.covariance_by_scale(a, b, level=3)
    assert float(shares.sum()) == pytest.approx(float(xr.cov(a, b, ddof=0)))
    xr.testing.assert_allclose(shares, hx.covariance_by_scale(b, a, level=3))
    np.testing.assert_allclose(hx.covariance_by_scale(a, a), hx.variance_by_scale(a))
    with pytest.raises(ValueError, match="different lattices"):
        hx.covariance_by_scale(a, hx.from_axial(b.values))


def test_a_shared_wave_shows_at_its_own_scale():
    shared, fine = wave(12, 30), wave(2.5, 80)
    shares = hx.covariance_by_scale(shared + fine, shared - fine, level=4)
    assert shares.argmin("scale") == 0
    assert shares.argmax("scale") == abs(np.log(shares["wavelength"] / 12)).argmin("scale")


def test_thresholds_by_level_and_band():
    coeffs = hx.wavedec(random_image("hex-haar", (30, 30)), level=2)
    table = [[0.5, 1.0, 2.0], [3.0, 0.0, 1.5]]
    labelled = xr.DataArray(table[::-1], {"level": [2, 1]}, ("level", "band"))
    for value in (table, np.array(table), labelled):
        shrunk = hx.threshold(coeffs, value)
        for (level, band), limit in np.ndenumerate(table):
            path = f"level_{level + 1}/detail"
            np.testing.assert_allclose(shrunk[path][band], hx.threshold(coeffs, limit)[path][band])
    with pytest.raises(ValueError, match="3 thresholds, but the tree has 2 levels"):
        hx.threshold(coeffs, [1, 2, 3])
    with pytest.raises(ValueError, match="2 bands for level 1"):
        hx.threshold(coeffs, [[1, 2], 3])


@pytest.mark.parametrize("name", ["haar", "db2", "sym8", "coif3", "bior4.4", "rbio3.1"])
def test_a_wavelet_of_pywavelets_gives_its_coefficients(name):
    values = np.random.default_rng(0).normal(size=100)
    signal = xr.DataArray(values, dims="t")
    for wavelet in (name, pywt.Wavelet(name)):
        coeffs = hx.wavedec(signal, wavelet, level=1, dim="t")
        inner = coeffs["level_1"].to_dataset().swap_dims(t="t_index").sel(t_index=range(12, 40))
        for ours, theirs in zip(
            (inner.approx, inner.detail[0]), pywt.dwt(values, name), strict=True
        ):
            np.testing.assert_allclose(ours * 2**0.5, theirs[12:40], atol=1e-12)
        assert_same(hx.waverec(coeffs), signal)


def test_every_wavelet_of_pywavelets_is_a_bank_or_says_why(monkeypatch):
    for name in set(pywt.wavelist(kind="discrete")) - {"dmey"}:
        assert hx.filter_bank(name).lattice == "line"
    with pytest.raises(ValueError, match="only to within"):
        hx.filter_bank("dmey")
    with pytest.raises(ValueError, match="no wavelet 'db99'"):
        hx.filter_bank("db99")
    monkeypatch.setitem(sys.modules, "pywt", None)
    with pytest.raises(ImportError, match=r"pip install.*pywavelets"):
        hx.filter_bank("db2")


def test_a_stack_covaries_with_one_of_its_slices():
    values = np.random.default_rng(0).normal(size=(2, 30, 30))
    stack = hx.from_axial(xr.DataArray(values, {"time": [1, 2]}, ("time", "r", "q")))
    expected = np.cov(values.reshape(2, -1), bias=True)[0]
    for pair in ((stack, stack.sel(time=1)), (stack.sel(time=1), stack)):
        np.testing.assert_allclose(hx.covariance_by_scale(*pair, level=2).sum("scale"), expected)
