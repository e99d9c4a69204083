import numpy as np
import pytest

import hexarray as hx
from hexarray import banks, design
from tests.banks.support import distance, round_trip_error, turned


@pytest.mark.parametrize("root_sign", [1, -1])
@pytest.mark.parametrize(
    "parameters", [(0,), (-1 / 6,), (1 / 2,), (0.2,), (1 / 8, 1 / 16), (0.1, 0.05, -0.02)]
)
def test_spline_family(parameters, root_sign):
    bank = banks.spline_frame(*parameters, root_sign=root_sign)
    short = banks.spline_frame(*parameters, root_sign=root_sign, short=True)
    assert (len(bank.analysis), len(short.analysis)) == (8, 16)
    assert round_trip_error(bank) < 1e-13
    assert round_trip_error(short) < 1e-13
    for taps, image in zip(bank.analysis, [0, 2, 3, 1, 4, 6, 7, 5], strict=True):
        assert distance(turned(taps), bank.analysis[image]) < 1e-14


def test_two_squares_and_more_than_three():
    hat = np.array([0.5, 1, 0.5])
    lowpass = hx.Filter(np.indices((3, 3)).reshape(2, -1).T - 1, np.outer(hat, hat).ravel())
    first = hx.Filter([(0, 0), (1, 0)], np.array([1, -1]) / np.sqrt(8))
    rest = np.array([1 + np.sqrt(0.5), 1 - np.sqrt(0.5)]) / 2
    second = hx.Filter([(0, 0), (0, 1), (1, 0), (1, 1)], np.outer(rest, first.values).ravel())
    third_of_second = hx.Filter(second.offsets, second.values / np.sqrt(3))
    for squares, channels in ([first, second], 8), ([first, *[third_of_second] * 3], 12):
        bank = banks.tight_frame(lowpass, squares)
        assert len(bank.analysis) == channels
        assert round_trip_error(bank) < 1e-13
    with pytest.raises(ValueError, match=r"squares do not sum.*residual"):
        banks.tight_frame(lowpass, [first])


@pytest.mark.parametrize("name", ["hex-frame-courant", "hex-lift-loop", "hex-lift-butterfly"])
def test_numerical_completion(name):
    lowpass = hx.filter_bank(name).synthesis[0]
    bank = banks.tight_frame(lowpass)
    assert bank.analysis == bank.synthesis
    assert bank.analysis[:4] == (lowpass, *banks.idealized_highpasses(lowpass))
    assert len(bank.analysis) == 8
    assert round_trip_error(bank) < 1e-13
    assert max(abs(high.values.sum()) for high in bank.analysis[1:]) < 1e-14


def test_idealized_highpasses_peak_at_the_aliasing_frequencies():
    highpasses = banks.idealized_highpasses(hx.filter_bank("hex-frame-ring").analysis[0])
    frequencies = np.pi * np.array([(1, 1), (1, 0), (0, 1)])
    gains = [abs(design.frequency_response(taps, frequencies)) for taps in highpasses]
    np.testing.assert_allclose(gains, 4 * np.eye(3), atol=1e-14)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: banks.spline_frame(0.6), r"c must lie in \[-1/6, 1/2\], got 0.6"),
        (lambda: banks.spline_frame(0.1, 0, 0.1), "only when d ≠ 0"),
        (lambda: banks.spline_frame(0.1, 0.05, 0), "domain, which is h ≠ 0"),
        (lambda: banks.spline_frame(0.9, 0.4), "domain"),
        (lambda: banks.tight_frame(([(0, 0)], [4])), "admits no tight frame.*is 4"),
        (lambda: banks.tight_frame(([(0, 0)], [1])), "must sum to"),
        (lambda: banks.tight_frame(([0], [4])), "2-D"),
        (lambda: banks.tight_frame(hx.filter_bank("hex-haar").analysis[0]), "at n and at −n"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
