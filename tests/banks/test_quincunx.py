import numpy as np
import pytest

import hexarray as hx
from hexarray import banks, design
from tests.banks.support import distance, round_trip_error

QUINCUNX = [[1, 1], [1, -1]]
CUBIC = hx.Filter(range(-3, 4), np.array([-1, 0, 9, 16, 9, 0, -1]) / 16)


def test_mcclellan_substitutes_the_kernel_for_the_cosine():
    omega = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    neighbours = banks.ring_filter([1 / 6])
    for kernel, cosine in [
        (None, np.cos(omega).mean(axis=1)),
        (neighbours, design.frequency_response(neighbours, omega).real),
    ]:
        np.testing.assert_allclose(
            design.frequency_response(banks.mcclellan(CUBIC, kernel), omega),
            design.frequency_response(CUBIC, np.arccos(cosine)),
            atol=1e-14,
        )


@pytest.mark.parametrize("dilation", [QUINCUNX, [[1, -1], [1, 1]]])
def test_dual_pair_on_a_line_gives_a_bank(dilation):
    dual = design.dual_lowpass(2, CUBIC, range(-6, 7), sum_rules=4)
    bank = banks.quincunx_bank(banks.mcclellan(dual), banks.mcclellan(CUBIC), dilation)
    assert bank.sum_rules() == (4, 4)
    assert round_trip_error(bank) < 1e-13


def test_box_spline_is_refinable_along_four_directions():
    lowpass = banks.box_spline(2, 1)
    assert design.sum_rules(QUINCUNX, lowpass) == 3
    omega = np.array([1.3, 0.7])
    steps = [np.linalg.matrix_power(np.linalg.inv(QUINCUNX), n) @ omega for n in range(1, 80)]
    product = np.prod(design.frequency_response(lowpass, steps) / 2)
    along = np.array([(1, 0), (1, 0), (0, 1), (1, 1), (1, 1), (1, -1)]) @ omega
    assert product == pytest.approx(np.prod((1 - np.exp(-1j * along)) / (1j * along)))


def test_two_quincunx_steps_make_the_dyadic_mask():
    hat = hx.filter_bank("quincunx-5-13").synthesis[0]
    dilation, mask = design.equivalent_filter([(QUINCUNX, hat)] * 2)
    rows = [[0, 1, 0, 1, 0], [1, 4, 6, 4, 1], [0, 6, 16, 6, 0], [1, 4, 6, 4, 1], [0, 1, 0, 1, 0]]
    assert dilation.tolist() == [[2, 0], [0, 2]]
    assert distance(mask, (np.indices((5, 5)).reshape(2, -1).T - 2, np.ravel(rows) / 16)) == 0


def test_bad_input():
    hat = hx.filter_bank("quincunx-5-13").synthesis[0]
    with pytest.raises(ValueError, match=r"not dual.*residual is 0.375"):
        banks.quincunx_bank(hat, hat)
    with pytest.raises(ValueError, match="columns with even sums"):
        banks.quincunx_bank(hat, hat, [[0, 2], [1, 0]])
    with pytest.raises(ValueError, match="centre it"):
        banks.mcclellan(hx.Filter([0, 1, 2], [1, 2, 1]))
    with pytest.raises(ValueError, match="from 0 to 32"):
        banks.box_spline(-1, 1)
    with pytest.raises(ValueError, match="independent"):
        banks.box_spline(1, 1, [(1, 0), (2, 0)])
