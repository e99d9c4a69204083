"""Images to transform, and the transforms written out from their definitions."""

import numpy as np
import xarray as xr
from hypothesis import strategies as st

import hexarray as hx
from hexarray.lattice import NEIGHBOURS
from tests.support import ragged_gaps

# One bank for each way of running: dyadic, redundant, turning, mirroring and separable.
KINDS_OF_BANK = [
    "hex-orth-axial",
    "hex-frame-courant",
    "hex-lift-loop",
    "quincunx-5-13",
    "sqrt5-orth-toggle",
    "three-band",
]


def random_image(bank, shape, *, gaps=0.0, start=(0, 0), seed=0, dtype=float):
    values = np.random.default_rng(seed).normal(size=shape).astype(dtype)
    if gaps:
        values[ragged_gaps(shape, width=1.5, share=gaps, seed=seed)] = np.nan
    lattice = hx.filter_bank(bank).lattice if isinstance(bank, str) else bank.lattice
    image = (hx.from_square if lattice == "square" else hx.from_axial)(values, spacing=2.5)
    return image.assign_coords(r=image.r + start[0], q=image.q + start[1])


@st.composite
def images(draw, bank, largest=40):
    side, label = st.integers(1, largest), st.integers(-50, 50)
    return random_image(
        bank,
        draw(st.tuples(side, side)),
        gaps=draw(st.sampled_from([0.0, 0.05, 0.4, 0.95])),
        start=draw(st.tuples(label, label)),
        seed=draw(st.integers(0, 99)),
    )


@st.composite
def chunkings(draw, image):
    def cuts(size):
        inner = draw(st.sets(st.integers(0, size), max_size=5))
        return tuple(np.diff(sorted({0, size, *inner})).tolist())

    return {dim: cuts(size) for dim, size in image.sizes.items()}


def assert_same(actual, expected, tolerance=1e-11):
    """The same labels, gaps, name and attrs, and values to within a share of the largest."""
    scale = np.nanmax(abs(expected.values), initial=0)
    assert actual.dtype == expected.dtype
    np.testing.assert_allclose(actual.values, expected.values, rtol=0, atol=tolerance * scale)
    xr.testing.assert_identical(actual.copy(data=expected.values), expected)


def assert_same_trees(actual, expected):
    assert set(actual.children) == set(expected.children)
    for name, node in expected.children.items():
        xr.testing.assert_identical(actual[name]["valid"], node["valid"])
        for variable in node.data_vars:
            xr.testing.assert_allclose(actual[name][variable], node[variable], rtol=0, atol=1e-11)


def cells_of(image):
    """The valid cells of a 2-D image, as ``{(q, r): value}``."""
    series = image.transpose("q", "r").to_series().dropna()
    return dict(series.items())


def filled(cells, rings, kind):
    cells = dict(cells)
    for _ in range(rings):
        near = {}
        for (q, r), value in cells.items():
            for dq, dr in NEIGHBOURS[kind]:
                if (q + dq, r + dr) not in cells:
                    near.setdefault((q + dq, r + dr), []).append(value)
        cells |= {cell: sum(values) / len(values) for cell, values in near.items()}
    return cells


def analysed(cells, bank, kind):
    """Each band of one level in mode "extend", as ``{(q, r): value}``."""
    matrix, known = bank.dilation, filled(cells, 14, kind)
    back, density = np.linalg.inv(matrix), abs(round(np.linalg.det(matrix)))
    bands = []
    for analysis, synthesis in zip(bank.analysis, bank.synthesis, strict=True):
        touched = (np.array(list(cells))[:, None] - synthesis.offsets).reshape(-1, 2) @ back.T
        kept = touched[(abs(touched - touched.round()) < 1e-9).all(axis=1)].round().astype(int)
        bands.append(
            {
                k: np.dot(analysis.values, [known[*n] for n in matrix @ k + analysis.offsets])
                / density
                for k in set(map(tuple, kept.tolist()))
            }
        )
    return bands
