import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from h3 import H3BaseException
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray.grids.h3 import Frame, coarser_dilations
from hexarray.grids.h3_digits import are_cells, index
from hexarray.lattice import steps_away
from tests.grids.samples import disk, patch, plane
from tests.support import no_compute

PARIS = 0x851FB467FFFFFFF


def check(cells):
    """The cells come back, and touch in the image exactly if they touch on the Earth."""
    image = hx.from_h3(cells, np.arange(len(cells)))
    back = image.hex.to_h3()
    assert back["cell_ids"].values.tolist() == sorted(cells)
    np.testing.assert_array_equal(back, np.argsort(cells))
    where = np.argwhere(image.notnull().values)[np.argsort(image.values[image.notnull()])]
    touching = np.argwhere(steps_away(where - where[:, None], "hexagonal") <= 1)
    truth = {(cell, other) for cell in cells for other in {*h3.grid_disk(cell, 1)} & {*cells}}
    assert {(cells[i], cells[j]) for i, j in touching} == truth
    return image


@given(st.floats(-180, 180), st.floats(-90, 90), st.integers(3, 15))
def test_a_patch_anywhere_is_flat_and_in_place(lon, lat, resolution):
    cells = disk(lon, lat, resolution, 2)
    if any(map(h3.is_pentagon, cells)):
        return
    table = check(cells).hex.to_points()
    assert table["cell_id"].tolist() == [cells[int(index)] for index in table["value"]]
    assert [h3.latlng_to_cell(y, x, resolution) for x, y in table[["lon", "lat"]].values] == [
        *table["cell_id"]
    ]


@pytest.mark.parametrize(
    "where", [(180, -17, 4, 6), (0, 90, 3, 4), (15, 60, 5, 9), (-100, 45, 2, 5)]
)
def test_antimeridian_pole_and_several_base_cells(where):
    check(disk(*where))


def test_resolution_zero_and_spacing():
    check(h3.grid_disk(h3.latlng_to_cell(60, -100, 0), 1))
    assert patch().hex.lattice.cell_area == pytest.approx(h3.average_hexagon_area(5), rel=1e-4)


@pytest.mark.parametrize(
    "form",
    [
        lambda cells: [f"{cell:x}" for cell in cells],
        lambda cells: np.array([f" {cell:X}\r" for cell in cells]),
        lambda cells: np.array([f"{cell:x}" for cell in cells], "S"),
        lambda cells: pd.Series(cells).astype(str),
        lambda cells: pd.Series(cells, dtype="UInt64"),
        lambda cells: [np.uint64(cells[0]), *cells[1:]],
        lambda cells: np.array(cells, np.uint64),
    ],
)
def test_forms_of_cells(form):
    cells = disk()
    xr.testing.assert_equal(hx.from_h3(form(cells), np.arange(len(cells))), patch())


def test_a_series_indexed_by_cells():
    series = patch().hex.to_points().set_index("cell_id")["field"]
    xr.testing.assert_identical(hx.from_h3(series), patch())


def test_xdggs_both_ways():
    xdggs = pytest.importorskip("xdggs")
    image = patch().astype("f4").expand_dims(time=[1, 2]).assign_attrs(units="K")
    decoded = xdggs.decode(image.hex.to_h3())
    assert decoded.dggs.grid_info.level == 5
    centres = decoded.dggs.cell_centers()
    np.testing.assert_array_equal(image.hex.at(centres.longitude, centres.latitude), decoded)
    with no_compute():
        lazy = hx.from_h3(decoded.transpose().chunk(cells=50))
    xr.testing.assert_identical(lazy.compute(), image)
    assert lazy.hex.to_h3().chunks
    np.testing.assert_array_equal(lazy.hex.to_h3(), decoded, strict=True)
    cf = decoded.to_dataset().dggs.encode("cf")
    xr.testing.assert_identical(hx.from_h3(cf["field"]), image)


@pytest.mark.parametrize("convention", ["xdggs", "cf", "zarr"])
def test_each_convention_of_xdggs_as_a_dataset(convention):
    xdggs = pytest.importorskip("xdggs")
    cells = patch().hex.to_h3()
    plain = xr.Dataset({"field": cells, "twice": 2 * cells, "depth": 5.0}, attrs={"title": "t"})
    stored = xdggs.decode(plain).dggs.encode(convention)
    expected = xr.Dataset({"field": patch(), "twice": 2 * patch(), "depth": 5.0}, attrs=plain.attrs)
    xr.testing.assert_identical(hx.from_h3(stored), expected)
    xr.testing.assert_identical(hx.from_h3(stored.reset_coords()), expected)
    xr.testing.assert_identical(hx.from_h3(stored["field"]), patch())
    with pytest.raises(TypeError, match=r"drop_vars\('name'\)"):
        hx.from_h3(stored.assign(name=stored["field"].astype(str)))


def test_a_zarr_description_names_the_cells_and_is_checked():
    described = {"name": "h3", "refinement_level": 5, "coordinate": "zone", "compression": "none"}
    data = xr.Dataset({"v": ("n", [1.5])}, {"zone": ("n", [PARIS])}, {"dggs": described})
    assert hx.from_h3(data)["v"].item() == 1.5
    for key, wrong in [("name", "healpix"), ("refinement_level", 6), ("compression", "ranges")]:
        with pytest.raises(ValueError, match=str(wrong)):
            hx.from_h3(data.assign_attrs(dggs=described | {key: wrong}))


def test_validity_is_that_of_h3():
    cells = np.array(
        [PARIS, *h3.get_pentagons(3), *disk(resolution=15, rings=1), h3.get_res0_cells()[-1]]
    )
    flips = np.append(1 << np.arange(63), [-(2**63), 0])
    numbers = (cells[:, None, None] ^ flips[:, None] ^ flips[::5]).ravel()
    assert are_cells(numbers).tolist() == [n > 0 and h3.is_valid_cell(n) for n in numbers.tolist()]


@pytest.mark.parametrize("number", [0, 150, 1210, 40, 42, 143, 584, 1175, 1176])
def test_frames_have_the_local_coordinates_of_h3(number):
    frame = Frame(*divmod(number, 10))
    cells = np.array(h3.uncompact_cells(h3.grid_disk(index(frame.base_cell, 0), 1), 3))
    expected = []
    for cell in cells.tolist():
        try:
            i, j = h3.cell_to_local_ij(origin := index(frame.base_cell, 3, frame.sector), cell)
            expected.append([0, -j, i] if h3.local_ij_to_cell(origin, i, j) == cell else None)
        except H3BaseException:
            expected.append(None)
    labels = frame.labels(cells, 3)
    assert [one if one[0] == 0 else None for one in labels.T.tolist()] == expected
    np.testing.assert_array_equal(
        frame.cells(*labels[1:], 3)[labels[0] == 0], cells[labels[0] == 0]
    )


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_frame_survives_files_and_arithmetic(tmp_path):
    image = patch(resolution=15)
    (image * 2 - image).to_netcdf(tmp_path / "h3.nc")
    xr.load_dataarray(tmp_path / "h3.nc").to_zarr(tmp_path / "h3.zarr")
    back = xr.load_dataarray(tmp_path / "h3.zarr", engine="zarr")
    xr.testing.assert_identical(back.hex.to_h3(), image.hex.to_h3())


def test_like_shares_a_frame_and_other_frames_do_not_mix():
    cells = disk(-100, 45, 2, 5)
    image = hx.from_h3(cells, np.ones(len(cells)))
    other = [c for c in cells if h3.get_base_cell_number(c) != image["h3_frame"] // 10][:1]
    part = hx.from_h3(other, [2], like=image)
    assert part.shape == image.shape
    assert (part + image).hex.to_h3()["cell_ids"].values.tolist() == other
    with pytest.raises(ValueError, match="no lattice"):
        (hx.from_h3(other, [2]) + image).hex.lattice  # noqa: B018
    with pytest.raises(ValueError, match="leave out like="):
        hx.from_h3(disk(100, -45), np.ones(217), like=image)


def test_dilations_lead_from_parents_to_centre_children():
    for resolution in range(6):
        image = hx.from_h3([h3.cell_to_center_child(0x801FFFFFFFFFFFF, resolution)], [1])
        assert len(coarser_dilations(image)) == resolution
    parent = hx.from_h3([h3.cell_to_parent(PARIS, 4)], [1])
    child = hx.from_h3([h3.cell_to_center_child(h3.cell_to_parent(PARIS, 4), 5)], [1])
    labels = [[one.q.item(), one.r.item()] for one in (parent, child)]
    assert labels[0] == [-29, 23]
    assert (coarser_dilations(child)[0] @ labels[0]).tolist() == labels[1]
    assert coarser_dilations(plane()) is None


@pytest.mark.parametrize("pentagon", range(12))
@pytest.mark.parametrize(("resolution", "rings"), [(2, 3), (5, 5)])
def test_a_pentagon_gives_a_globe_and_its_quarters_are_flat(pentagon, resolution, rings):
    centre = h3.get_pentagons(resolution)[pentagon]
    cells = np.array(h3.grid_disk(centre, rings))
    lat, lon = h3.cell_to_latlng(centre)
    assert "diamond" in hx.from_h3(cells, np.ones(cells.size)).dims
    y, x = np.transpose([h3.cell_to_latlng(cell) for cell in cells.tolist()])
    quarters = 2 * (y > lat) + ((x - lon) % 360 < 180)
    for quarter in range(4):
        check(cells[quarters == quarter].tolist())


def test_a_ring_round_a_pentagon_gives_a_globe():
    cells = h3.grid_disk(h3.get_pentagons(6)[0], 30)
    ring = sorted({*cells} - {*h3.grid_disk(h3.get_pentagons(6)[0], 28)})
    assert hx.from_h3(ring, np.ones(len(ring))).sizes["diamond"] == 5


@pytest.mark.parametrize(
    ("cells", "error", "message"),
    [
        ([PARIS, h3.cell_to_parent(PARIS, 4)], ValueError, r"mixed resolutions \[4, 5\].*=5"),
        (np.array([PARIS], float), TypeError, "floats"),
        (pd.Series([PARIS, None]), TypeError, "floats"),
        ([int(float(PARIS))], ValueError, "not an H3 cell"),
        (["851fb467fffffff", "paris"], ValueError, "'paris', at position 1"),
        (["851fb467fffffff", None], ValueError, "None, at position 1"),
        (["851fb467fffffff\0x", "é" * 15], ValueError, "2 of 2"),
        ([-1, 2**70], ValueError, "2 of 2"),
        ([PARIS, f"{PARIS:x}"], ValueError, "851fb467fffffff has a duplicate"),
        ([], ValueError, "no cells"),
        (xr.DataArray([PARIS], attrs={"level": 6}), ValueError, "level 6"),
        (xr.DataArray([3], attrs={"grid_name": "healpix"}), ValueError, "healpix"),
    ],
)
def test_bad_cells(cells, error, message):
    with pytest.raises(error, match=message):
        hx.from_h3(cells, np.ones(len(cells)))


def test_bad_calls():
    with pytest.raises(ValueError, match="lattice is not on H3"):
        hx.from_axial(patch(), spacing=17).hex.lonlat()
    with pytest.raises(TypeError, match="values are missing"):
        hx.from_h3([PARIS])
    with pytest.raises(ValueError, match="not on H3"):
        plane().hex.to_h3()
    with pytest.raises(ValueError, match="not on H3"):
        hx.from_h3([PARIS], [1], like=plane())
