import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hexarray.box import Box
from hexarray.lattice import NEIGHBOURS
from hexarray.parallelogram import Band, Parallelogram, cells_in, rim_cells

steps, levels = st.integers(-4, 4), st.integers(-30, 30)
bands = st.builds(
    lambda q, r, low, width: Band(q, r, low, low + width), steps, steps, levels, st.integers(0, 60)
)
shapes = st.builds(Parallelogram, bands, bands).filter(
    lambda s: s[0][0] * s[1][1] != s[0][1] * s[1][0]
)
BOX = Box(-9, 12, -14, 8)


@given(shapes)
@settings(max_examples=200)
def test_spans_clips_and_rims_agree_with_the_inequalities(shape):
    r, q = np.mgrid[slice(*BOX[:2]), slice(*BOX[2:])]
    inside = shape.contains(q, r)
    np.testing.assert_array_equal(cells_in([shape], BOX), inside)
    assert inside[shape.clipped(BOX).within(BOX)].sum() == inside.sum()
    assert shape.covers(BOX) == inside.all()
    padded = np.pad(inside, 1)
    deep = np.all([np.roll(padded, (r, q), (0, 1)) for q, r in NEIGHBOURS["hexagonal"]], axis=0)
    found = np.zeros_like(inside)
    found[rim_cells(shape, BOX)] = True
    np.testing.assert_array_equal(found, inside & ~deep[1:-1, 1:-1])
