import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray import design
from tests.banks.support import distance


@pytest.mark.parametrize("order", [1, 3, 8])
def test_flat_product_is_daubechies_s_at_full_order(order):
    taps = pywt.Wavelet(f"db{order}").rec_lo
    values = design.maximally_flat_product(order, order)[1]
    np.testing.assert_allclose(values, 2 * np.correlate(taps, taps, "full"), atol=1e-12)


@pytest.mark.parametrize("dilation", [2, 3, 4])
def test_flat_product_is_flat(dilation):
    offsets, values = design.maximally_flat_product(4, 3, dilation)
    assert design.sum_rules(dilation, (offsets, values / dilation)) == 8
    assert design.vanishing_moments((offsets, values - dilation**2 * (offsets[:, 0] == 0))) == 6


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 3))
def test_spectral_factor_recovers_a_minimum_phase_matrix(seed, size, degree):
    factor = np.random.default_rng(seed).uniform(-0.2, 0.2, (degree + 1, size, size))
    factor[0] = np.tril(factor[0]) + 3 * np.eye(size)
    product = np.zeros((2 * degree + 1, size, size))
    for i, j in np.ndindex(degree + 1, degree + 1):
        product[degree + i - j] += factor[i] @ factor[j].T
    np.testing.assert_allclose(design.spectral_factor(product), factor, atol=1e-12)


@pytest.mark.parametrize(
    ("coefficients", "message"),
    [
        ([1, 1, 1], "not positive definite"),
        ([1, 2, 1], "zero on or near the unit circle"),
        ([1, 5, 2], "transpose"),
        ([1, 1], "must have shape"),
    ],
)
def test_no_spectral_factor(coefficients, message):
    with pytest.raises(ValueError, match=message):
        design.spectral_factor(coefficients)


def test_sum_of_squares_matches_the_response():
    ring = hx.banks.ring_filter([-1, 0.3])
    symbol = np.vstack([ring.offsets, (0, 0)]), np.append(ring.values, 9)
    omega = np.random.default_rng(0).uniform(-3, 3, (50, 2))
    powers = [abs(design.frequency_response(g, omega)) ** 2 for g in design.sum_of_squares(symbol)]
    np.testing.assert_allclose(sum(powers), design.frequency_response(symbol, omega), atol=1e-11)


@pytest.mark.parametrize(
    ("symbol", "message"),
    [
        (([(0, 0), (1, 0), (-1, 0)], [1, 1, 1]), "response is -1"),
        (([(0, 0), (1, 0)], [3, 1]), "at n and at −n"),
        (([(0, 0), (7, 0), (-7, 0)], [3, 1, 1]), "within ±6"),
    ],
)
def test_no_sum_of_squares(symbol, message):
    with pytest.raises(ValueError, match=message):
        design.sum_of_squares(symbol)


def test_dual_lowpass_finds_a_published_dual():
    bank = hx.filter_bank("quincunx-5-13")
    known = bank.analysis[0]
    dual = design.dual_lowpass(bank.dilation, bank.synthesis[0], known.offsets, sum_rules=2)
    assert distance(dual, known) < 1e-14


def test_unstable_lowpass_has_no_dual():
    support = np.indices((9, 9)).reshape(2, -1).T - 4
    with pytest.raises(ValueError, match=r"no dual.*residual"):
        design.dual_lowpass([[1, 1], [1, -1]], hx.banks.box_spline(1, 1), support)
