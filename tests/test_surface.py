import numpy as np
import pytest
import xarray as xr

from hexarray.grids import isea
from hexarray.lattice import NEIGHBOURS
from hexarray.surface import PLANE, icosahedron, surface_of

# Anticlockwise from the step to the next row, as (q, r).
AROUND = [(0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1), (1, 0)]


def links(size, q, r):
    """The slots of those of the labels that hold a cell, in every diamond, and of a neighbour."""
    seams, pairs = icosahedron((size, 0)), []
    for patch, owned in enumerate(seams.holds_cell(range(10), seams.box)[:, r, q + size]):
        here = np.array([np.full(owned.sum(), patch), q[owned], r[owned]])
        for dq, dr in NEIGHBOURS["hexagonal"]:
            there = seams.locate(patch, here[1] + dq, here[2] + dr)
            pairs.append(np.array([here, there])[..., there[0] >= 0])
    return np.concatenate(pairs, axis=-1)


@pytest.mark.parametrize("size", [2, 4, 16])
def test_the_cells_make_an_icosahedral_graph(size):
    r, q = np.mgrid[: size + 1, -size:1]
    directed = {(tuple(a), tuple(b)) for a, b in links(size, q, r).transpose(2, 0, 1).tolist()}
    assert directed == {(b, a) for a, b in directed}
    edges = {frozenset(pair) for pair in directed}
    _, degrees = np.unique([cell for edge in edges for cell in edge], axis=0, return_counts=True)
    assert len(edges) == 30 * size**2
    assert np.bincount(degrees).tolist() == [0, 0, 0, 0, 0, 12, 10 * size**2 - 10]


@pytest.mark.parametrize(
    ("cell", "neighbours"),
    [
        (2, [514, 515, 3, 4262144, None, 9000512]),
        (513, [1025, 1000512, 1, 4000512, 4001024, 512]),
        (7131073, [7131585, 7131586, 7131074, 7130561, 6261889, 6261888]),
    ],
)
def test_known_neighbours(cell, neighbours):
    diamond, q, r = isea.slots_of(cell)
    found = icosahedron((512, 0)).locate(diamond, *(np.array(AROUND) + np.array([q, r])).T)
    assert np.where(found[0] < 0, None, isea.cell_ids(*found)).tolist() == neighbours


def test_cells_joined_across_a_seam_are_neighbours_on_the_earth():
    r, q = np.mgrid[:513, -512:1]
    rim = (r < 1) | (r > 510) | (q < -510) | (q > -1)
    here, there = links(512, q[rim], r[rim])
    across = here[0] != there[0]
    apart = isea.RADIUS * np.linalg.norm(isea.centres(*here) - isea.centres(*there), axis=0)[across]
    assert len(set(zip(here[0, across], there[0, across], strict=True))) >= 40
    assert (apart.min(), apart.max()) == pytest.approx((13.11, 16.54), abs=0.01)


@pytest.mark.parametrize("patch", range(10))
def test_a_deep_halo_keeps_neighbours_together(patch):
    r, q = np.mgrid[-16:48, -48:16]
    found = icosahedron((32, 0)).locate(patch, q, r)
    points = np.where(found[0] >= 0, isea.centres(*found, 32), np.nan)
    for step in (
        np.diff(points, axis=1),
        np.diff(points, axis=2),
        points[:, 1:, :-1] - points[:, :-1, 1:],
    ):
        apart = isea.RADIUS * np.linalg.norm(step, axis=0) / isea.spacing(32)
        assert 0.85 < np.nanmin(apart) < np.nanmax(apart) < 1.12


def test_a_globe_names_its_seams():
    globe = xr.Dataset(coords=isea.globe_coords(4))
    assert surface_of(globe) == surface_of(globe.sel(diamond=[7, 2])) == icosahedron((4, 0))
    assert surface_of(globe.sel(diamond=3)) is PLANE
    with pytest.raises(ValueError, match="diamond_size"):
        surface_of(globe.reset_coords(drop=True))
    with pytest.raises(ValueError, match=r"at most once, not \[1, 1\]"):
        surface_of(globe.sel(diamond=[1, 1]))


@pytest.mark.parametrize("edge", [(4, 0), (2, 2), (2, 8)])
def test_the_pentagons_are_the_cells_with_five_neighbours(edge):
    surface, found = icosahedron(edge), set()
    for diamond, held in enumerate(surface.holds_cell(range(10), surface.box)):
        r, q = np.add(np.nonzero(held), [[surface.box.r_start], [surface.box.q_start]])
        around = np.array([surface.locate(diamond, q + dq, r + dr) for dq, dr in AROUND])
        for at in range(len(q)):
            neighbours = {tuple(slot) for slot in around[..., at].tolist()} - {(-1, -1, -1)}
            assert len(neighbours) == 6 - ((q[at], r[at]) in surface.pentagons)
            found |= {(diamond, q[at], r[at])} if len(neighbours) == 5 else set()
    assert len(found) == 12
    assert not PLANE.pentagons
