import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
import pywt

import hexarray as hx
from tests.banks.support import round_trip_error

HAAR = [hx.Filter([0, 1], [1, 1]), hx.Filter([0, 1], [1, -1])]


def test_filter_is_a_value():
    offsets, values = np.array([[1, 0], [0, 0], [0, 1]]), np.array([1.0, 0.0, 2.0])
    taps = hx.Filter(offsets, values)
    offsets[:], values[:] = 9, 9
    assert taps.offsets.tolist() == [[1, 0], [0, 1]]
    assert (taps.offsets.dtype, taps.values.dtype) == (np.int64, np.float64)
    same = hx.Filter([(0.0, 1.0), (1.0, 0.0)], [Fraction(2), 1])
    assert taps == same
    assert hash(taps) == hash(same)
    assert taps != hx.Filter([(0, 1), (1, 0)], [1, 2])
    assert hx.Filter(range(2), [1, 1]).offsets.shape == (2, 1)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_bank_stays_immutable_when_copied(clone):
    original = hx.filter_bank("hex-bior-axial1")
    bank = clone(original)
    assert {bank, original} == {original}
    assert (bank.name, bank.description) == (original.name, original.description)
    for array in bank.dilation, bank.analysis[0].offsets, bank.synthesis[1].values:
        with pytest.raises(ValueError, match="WRITEABLE"):
            array.flags.writeable = True
    with pytest.raises(AttributeError, match="immutable"):
        bank.lattice = "square"
    with pytest.raises(AttributeError, match="immutable"):
        del bank.analysis[0].values


def test_banks_differ_by_dilation_and_lattice_but_not_by_name():
    bank = hx.filter_bank("sqrt5-orth")
    parts = bank.dilation, bank.analysis, bank.synthesis
    assert bank == hx.FilterBank(*parts, "square")
    assert bank != hx.FilterBank(*parts, "hexagonal")
    assert bank != hx.filter_bank("sqrt5-orth-toggle")


@pytest.mark.parametrize(
    ("offsets", "values", "error", "message"),
    [
        ([0, 0.5], [1, 1], ValueError, "whole numbers.*0.5"),
        ([0, 2**40], [1, 1], ValueError, "within"),
        ([0, 1], [1], ValueError, "each of the 2 offsets"),
        ([(0, 0, 0)], [1], ValueError, r"one row \(q, r\)"),
        ([(0, 0), (1,)], [1, 1], ValueError, "equal length"),
        ([(1, 2), (1, 2)], [1, 1], ValueError, r"\[1, 2\] is listed more than once"),
        ([0, 1], [1, np.nan], ValueError, "finite, got nan"),
        ([0, 1], np.ma.array([1, 2], mask=[0, 1]), ValueError, "masked"),
        ([0, 1], [1, 1j], TypeError, "real numbers"),
        ([0], ["1"], TypeError, "real numbers"),
        ([0], [0], ValueError, "at least one tap"),
        ([], [], ValueError, "at least one tap"),
    ],
)
def test_bad_filter(offsets, values, error, message):
    with pytest.raises(error, match=message):
        hx.Filter(offsets, values)


@pytest.mark.parametrize(
    ("dilation", "message"),
    [
        ([[2, 4], [1, 2]], "singular"),
        ([[4, 0], [0, 1]], "not expanding.*modulus 1"),
        ([[2, 1], [-1, 0]], "not expanding"),
        ([[3, 2], [1, 2]], "not expanding"),
        ([[2.5, 0], [0, 2]], "whole numbers"),
        (2, "a matrix such as"),
        ([[3, 0], [0, 3]], "at least 9 channels, got 4"),
        ([[1000000, 0], [0, 1000000]], "channels, got 4"),
    ],
)
def test_bad_dilation(dilation, message):
    bank = hx.filter_bank("hex-haar")
    with pytest.raises(ValueError, match=message):
        hx.FilterBank(dilation, bank.analysis, bank.synthesis)


@pytest.mark.parametrize(
    ("analysis", "message"),
    [
        ([HAAR[0], ([0, 1], [-1, 1])], "residual is 1,.*not reversed"),
        ([HAAR[0], ([0, 1], [1, -1.000001])], "residual is 5e-07.*full precision"),
        ([([0, 1], [0.5, 0.5]), ([0, 1], [0.5, -0.5])], "residual is 0.5.*sum to 1 and 2"),
        (HAAR[:1], "1 filters and synthesis 2"),
        ([], "at least one filter"),
        ([HAAR[0], ([(0, 0)], [1])], "all 1-D or all 2-D"),
    ],
)
def test_bad_bank(analysis, message):
    with pytest.raises(ValueError, match=message):
        hx.FilterBank(2, analysis, HAAR, "line")


def test_bad_lattice_and_types():
    with pytest.raises(ValueError, match="need lattice='line'"):
        hx.FilterBank(2, HAAR, HAAR)
    with pytest.raises(ValueError, match="lattice must be one of"):
        hx.FilterBank(2, HAAR, HAAR, "hex")
    with pytest.raises(TypeError, match="sequence of filters"):
        hx.FilterBank(2, HAAR[0], HAAR, "line")
    with pytest.raises(TypeError, match="must be text"):
        hx.FilterBank(2, HAAR, HAAR, "line", name=3)


def test_a_bank_from_pywavelets():
    wavelet = pywt.Wavelet("bior2.2")
    analysis, synthesis = np.sqrt(2) * np.reshape(wavelet.filter_bank, (2, 2, -1))
    bank = hx.FilterBank(
        2,
        [hx.Filter(range(6), values[::-1]) for values in analysis],
        [hx.Filter(range(6), values) for values in synthesis],
        "line",
    )
    assert round_trip_error(bank) < 1e-14
    assert bank.sum_rules() == (2, 2)
    assert bank.sobolev() == pytest.approx((1.5, 0.440765), abs=1e-6)
