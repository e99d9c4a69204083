import numpy as np
import pytest
import pywt
import xarray as xr

import hexarray as hx
from tests.transforms.cases import assert_same_trees, random_image


@pytest.mark.parametrize("mode", ["soft", "hard", "garrote"])
def test_rules_agree_with_pywavelets(mode):
    image = random_image("hex-orth-axial", (30, 30), gaps=0.2, dtype="float32")
    coeffs = hx.wavedec(image, level=2)
    before, shrunk = coeffs.copy(deep=True), hx.threshold(coeffs, 0.8, mode)
    for level in (1, 2):  # an orthogonal bank halves white noise at each level
        expected = pywt.threshold(coeffs[f"level_{level}/detail"].values, 0.8 / 2**level, mode)
        assert shrunk[f"level_{level}/detail"].dtype == "float32"
        np.testing.assert_allclose(shrunk[f"level_{level}/detail"], expected, atol=1e-6)
    xr.testing.assert_identical(shrunk["level_2/approx"], coeffs["level_2/approx"])
    xr.testing.assert_identical(coeffs, before)


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
@pytest.mark.parametrize("bank", ["hex-bior-axial2", "hex-frame-ring", "dd-4-2-bior"])
def test_one_sigma_keeps_the_same_share_of_noise_in_every_band(transform, bank):
    coeffs = hx.threshold(transform(random_image(bank, (400, 400)), bank, level=2), 1.0, "hard")
    for name in ("level_1", "level_2"):
        inner = coeffs[name]["detail"].sel(r=slice(10, 90), q=slice(10, 90))
        np.testing.assert_allclose((inner != 0).mean(("r", "q")), 0.317, atol=0.04)


def test_each_slice_may_have_its_own_value():
    coeffs = hx.wavedec(random_image("hex-haar", (2, 12, 12)), level=2)
    shrunk = hx.threshold(coeffs, xr.DataArray([0.1, 2.0], dims="dim_0"))
    assert_same_trees(shrunk.isel(dim_0=1), hx.threshold(coeffs.isel(dim_0=1), 2.0))


def test_bad_values_are_named():
    image = hx.from_axial(np.ones((8, 8)))
    coeffs = hx.wavedec(image)
    for value, mode, message in [
        (-1, "soft", "zero or more"),
        (np.nan, "soft", "zero or more"),
        (1, "firm", "garrote"),
        (image, "soft", "batch dims"),
    ]:
        with pytest.raises(ValueError, match=message):
            hx.threshold(coeffs, value, mode)


@pytest.mark.parametrize("lazy", [False, True])
def test_only_an_empty_slice_may_have_no_value(lazy):
    days = random_image("hex-haar", (2, 8, 8))
    days[0] = np.nan
    coeffs = hx.wavedec(days.chunk() if lazy else days, level=1)
    values = xr.DataArray([np.nan, 0.5], dims="dim_0")
    shrunk = hx.threshold(coeffs, values.chunk() if lazy else values).compute()
    assert_same_trees(shrunk, hx.threshold(coeffs, 0.5).compute())
    with pytest.raises(ValueError, match="zero or more, not nan"):
        hx.threshold(coeffs, values[::-1]).compute()
    with pytest.raises(ValueError, match="one value for each slice"):
        hx.threshold(coeffs, values[:1])
