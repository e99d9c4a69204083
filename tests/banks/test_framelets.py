import numpy as np
import pytest

from hexarray import banks
from tests.banks.support import distance, round_trip_error

DOUBLE_DENSITY = [(2, 1), (3, 1), (3, 2), (4, 2), (4, 3), (5, 3), (5, 4), (6, 4), (6, 5)]
LISTED = [(2, *pair) for pair in DOUBLE_DENSITY] + [(3, k, k - 1) for k in range(2, 6)]


@pytest.mark.parametrize("phase", ["minimum", "maximum"])
@pytest.mark.parametrize(("dilation", "order", "moments"), [*LISTED, (2, 8, 2), (5, 4, 2)])
def test_tight_frames(dilation, order, moments, phase):
    bank = banks.framelet_bank(order, moments, dilation=dilation, phase=phase, theta=0.4)
    assert bank.analysis == bank.synthesis
    assert bank.sum_rules().analysis == order
    assert bank.vanishing_moments().analysis == (moments,) * dilation
    assert round_trip_error(bank) < 1e-12


def test_theta_is_that_of_the_printed_table():
    cos, sin = np.cos(0.7), np.sin(0.7)
    u, v = np.sqrt(3) / 2 * np.array([1, -1, 0, 0]), np.array([1, 3, -3, -1]) / 4
    _, first, second = banks.framelet_bank(3, 1, theta=0.7).analysis
    offsets = np.arange(4)[:, None]
    assert distance(first, (offsets, u * cos + v * sin)) < 1e-14
    assert distance(second, (offsets, v * cos - u * sin)) < 1e-14


@pytest.mark.parametrize("side", ["analysis", "synthesis"])
@pytest.mark.parametrize(("order", "moments"), [(2, 2), (12, 4), *DOUBLE_DENSITY])
def test_dual_frames(order, moments, side):
    bank = banks.dual_framelet_bank(order, moments, spline_side=side)
    assert bank.sum_rules() == (order, order)
    assert np.min(bank.vanishing_moments()) == moments
    assert len(getattr(bank, side)[0].values) == order + 1
    assert round_trip_error(bank) < 1e-12


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: banks.framelet_bank(3, 3), ValueError, "moments must be from 1 to 2, got 3"),
        (lambda: banks.framelet_bank(3.0, 1), TypeError, "must be an integer"),
        (lambda: banks.framelet_bank(3, 1, dilation=1), ValueError, "from 2 to 8"),
        (lambda: banks.framelet_bank(3, 2, phase="linear"), ValueError, "phase must be one of"),
        (lambda: banks.framelet_bank(8, 7, dilation=8), ValueError, "ask for fewer moments"),
        (lambda: banks.dual_framelet_bank(2, 3), ValueError, "from 1 to 2"),
        (lambda: banks.dual_framelet_bank(2, 1, spline_side=0), ValueError, "spline_side"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
