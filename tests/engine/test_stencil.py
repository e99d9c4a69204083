import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hexarray.engine import Box, Marker, Patch, Stencil
from hexarray.engine.reach import Reach

small = st.integers(-3, 3)
matrices = st.tuples(small, small, small, small).filter(lambda m: m[0] * m[3] != m[1] * m[2])
offset_sets = st.lists(st.tuples(small, small), min_size=1, max_size=5, unique=True)


@st.composite
def boxes(draw, widest=9):
    r, q = draw(small), draw(small)
    return Box(r, r + draw(st.integers(1, 6)), q, q + draw(st.integers(1, widest)))


def cells(box):
    return [(q, r) for r in range(box.r_start, box.r_stop) for q in range(box.q_start, box.q_stop)]


def random_patch(box):
    values = np.random.default_rng(box.size).normal(size=box.shape[::-1]).T  # not contiguous
    patch = Patch(np.where(values > 1, np.nan, values), box)
    return patch, dict(zip(cells(box), np.nan_to_num(patch.values).ravel(), strict=True))


@given(matrices, offset_sets, boxes(widest=150), boxes(widest=70))
def test_analysis_is_the_direct_sum(matrix, offsets, source_box, target_box):
    step, weights = np.reshape(matrix, (2, 2)), np.arange(1.0, len(offsets) + 1)
    (source, x), target = random_patch(source_box), Patch.empty(target_box, float)
    Stencil.analysing([(offsets, weights)], step)([source], [target])
    expected = [
        weights @ [x.get(tuple(n), 0) for n in step @ k + np.array(offsets)]
        for k in cells(target_box)
    ]
    np.testing.assert_allclose(target.values.ravel(), expected, atol=1e-12)


@given(matrices, offset_sets, boxes(widest=70), boxes(widest=150))
def test_synthesis_is_the_direct_sum(matrix, offsets, source_box, target_box):
    step, weights = np.reshape(matrix, (2, 2)), np.arange(1.0, len(offsets) + 1)
    (source, c), target = random_patch(source_box), Patch.empty(target_box, float)
    Stencil.synthesising([(offsets, weights)], step)([source], [target])
    expected = dict.fromkeys(cells(target_box), 0.0)
    for k, value in c.items():
        for m, weight in zip(map(tuple, step @ k + np.array(offsets)), weights, strict=True):
            if m in expected:
                expected[m] += weight * value
    np.testing.assert_allclose(target.values.ravel(), list(expected.values()), atol=1e-12)


@given(matrices, offset_sets, boxes(widest=300), boxes(widest=150))
def test_a_marker_finds_the_sums_that_have_a_true_tap(matrix, offsets, source_box, target_box):
    step, (source, x) = np.reshape(matrix, (2, 2)), random_patch(source_box)
    target = Patch.empty(target_box, bool)
    Marker(offsets, step)(Patch(source.values < -0.5, source_box), target)
    taps = [step @ k + np.array(offsets) for k in cells(target_box)]
    expected = [any(x.get(tuple(n), 0) < -0.5 for n in one) for one in taps]
    np.testing.assert_array_equal(target.values.ravel(), expected)


@given(matrices, offset_sets, boxes())
def test_a_reach_holds_every_cell_that_is_read(matrix, offsets, box):
    step = np.reshape(matrix, (2, 2))
    q, r = (np.array(cells(box)) @ step.T + np.array(offsets)[:, None]).T
    assert Reach.reading(offsets, step=step)(box) == Box(r.min(), r.max() + 1, q.min(), q.max() + 1)


def test_patches_that_do_not_fit_never_reach_the_kernel():
    stencil, box = Stencil.analysing([([(0, 0)], [1.0])]), Box(0, 4, 0, 4)
    good = Patch.empty(box, float)
    for source in (Patch(np.zeros((2, 2)), box), Patch.empty(box, "float32")):
        with pytest.raises(ValueError, match="no float64 patch"):
            stencil([source], [good])
    with pytest.raises(ValueError, match="do not fit"):
        stencil([good], [good, good])
