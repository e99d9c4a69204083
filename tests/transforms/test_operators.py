from functools import partial

import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from tests.globes import random_globe
from tests.transforms.cases import random_image


def check_adjoint(coeffs, image):
    matrix, random = hx.synthesis_operator(coeffs), np.random.default_rng(0)
    cells = image.values[image.notnull().values]
    np.testing.assert_allclose(matrix @ hx.ravel_coeffs(coeffs), cells, atol=1e-10)
    x, y = random.normal(size=matrix.shape[1]), random.normal(size=matrix.shape[0])
    assert y @ (matrix @ x) == pytest.approx((matrix.H @ y) @ x, rel=1e-10)


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
@pytest.mark.parametrize("bank", hx.list_banks())
def test_the_adjoint_passes_a_dot_product_test_under_a_mask(bank, transform):
    image = random_image(bank, (11, 14), gaps=0.3, start=(-3, 4))
    check_adjoint(transform(image, bank, level=2), image)


@pytest.mark.parametrize(
    ("image", "transform"),
    [
        (random_globe((4, 8), gaps=0.2), partial(hx.wavedec, wavelet="hex-haar", level=2)),
        (random_globe((3, 1)), partial(hx.swt, level=1)),
        (random_image("hex-haar", (8, 12)), partial(hx.wavedec, level=2, mode="periodization")),
        (random_image("hex-haar", (9, 9), gaps=0.2), partial(hx.wavelet_packets, level=2)),
        (random_image("hex-haar", (5, 9), gaps=0.2).T.chunk(4), partial(hx.wavedec, level=0)),
        (xr.DataArray(np.arange(60.0).reshape(10, 2, 3)), partial(hx.wavedec, dim="dim_0")),
    ],
)
def test_the_adjoint_of_every_kind_of_tree(image, transform):
    check_adjoint(transform(image), image)


def test_the_vector_has_the_approximation_first_and_no_gap():
    coeffs = hx.wavedec(random_image("hex-haar", (12, 12), gaps=0.3), level=2)
    parts = [coeffs["level_2"]["approx"], coeffs["level_2"]["detail"], coeffs["level_1"]["detail"]]
    vector = hx.ravel_coeffs(coeffs)
    np.testing.assert_array_equal(vector, np.concatenate([p.to_series().dropna() for p in parts]))
    xr.testing.assert_identical(hx.unravel_coeffs(vector, coeffs), coeffs)
    hx.unravel_coeffs(0 * vector, coeffs)
    np.testing.assert_array_equal(hx.ravel_coeffs(coeffs), vector)
    with pytest.raises(ValueError, match=f"keeps {len(vector):,} coefficients"):
        hx.unravel_coeffs(vector[1:], coeffs)
