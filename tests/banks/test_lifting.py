import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import hexarray as hx
from hexarray import banks
from tests.banks.support import as_dict, round_trip_error


@given(st.lists(st.integers(-3, 3), min_size=4, max_size=4), st.integers(0, 2**32))
def test_any_dilation_and_any_weights_reconstruct(entries, seed):
    dilation = np.reshape(entries, (2, 2))
    assume(np.abs(np.linalg.eigvals(dilation)).min() > 1.01)
    weights = np.random.default_rng(seed).normal(0, 0.2, (3, 2))
    kinds = "update", "predict", "update"
    steps = [(kind, banks.ring_filter(w, dilation)) for kind, w in zip(kinds, weights, strict=True)]
    steps.insert(1, ("scale", -1.5))
    assert round_trip_error(banks.lifting_bank(steps, dilation)) < 1e-12


def test_steps_act_in_place_as_documented():
    predict = hx.Filter([(1, 0), (-1, 2)], [0.5, 0.25])
    update = hx.Filter([(3, 0)], [0.1])
    low, high, *_ = banks.lifting_bank([("predict", predict), ("update", update)]).analysis
    assert as_dict(high) == {(1, 0): 4, (0, 0): -2, (2, -2): -1}
    assert as_dict(low) == pytest.approx({(0, 0): 4, (3, 0): 0.4, (2, 0): -0.2, (4, -2): -0.1})


def test_rings_come_nearest_first():
    rings = as_dict(banks.ring_filter(range(1, 10)))
    firsts = [(1, 0), (1, 1), (2, 1), (3, 0), (3, 1), (3, 2), (4, 1), (5, 0), (3, 3)]
    assert [rings[offset] for offset in firsts] == list(range(1, 10))
    assert len(rings) == 5 * 6 + 4 * 12


@pytest.mark.parametrize(
    ("step", "error", "message"),
    [
        (("predict", hx.Filter([(2, 0)], [1])), ValueError, r"coarse lattice, got one at \[2, 0\]"),
        (("scale", 0), ValueError, "must not be zero"),
        (("lift", 1), ValueError, "kind must be one of"),
        (("update", hx.Filter([1], [1])), ValueError, "2-D"),
        ("predict", TypeError, "must be a pair"),
    ],
)
def test_bad_step(step, error, message):
    with pytest.raises(error, match=message):
        banks.lifting_bank([step])
