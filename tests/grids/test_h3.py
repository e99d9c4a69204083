import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray.grids.h3 import coarser_dilations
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
def test_a_pentagon_is_refused_and_its_quarters_are_not(pentagon, resolution, rings):
    centre = h3.get_pentagons(resolution)[pentagon]
    cells = np.array(h3.grid_disk(centre, rings))
    lat, lon = h3.cell_to_latlng(centre)
    with pytest.raises(ValueError, match=f"Split.*pentagon.*{lon:.4f}, {lat:.4f}.*quarters"):
        hx.from_h3(cells, np.ones(cells.size))
    y, x = np.transpose([h3.cell_to_latlng(cell) for cell in cells.tolist()])
    quarters = 2 * (y > lat) + ((x - lon) % 360 < 180)
    for quarter in range(4):
        check(cells[quarters == quarter].tolist())


def test_a_ring_round_a_pentagon_is_refused():
    cells = h3.grid_disk(h3.get_pentagons(6)[0], 30)
    ring = sorted({*cells} - {*h3.grid_disk(h3.get_pentagons(6)[0], 28)})
    with pytest.raises(ValueError, match="pentagon"):
        hx.from_h3(ring, np.ones(len(ring)))


@pytest.mark.parametrize(
    ("cells", "error", "message"),
    [
        ([PARIS, h3.cell_to_parent(PARIS, 4)], ValueError, r"mixed resolutions \[4, 5\]"),
        (np.array([PARIS], float), TypeError, "floats"),
        (pd.Series([PARIS, None]), TypeError, "floats"),
        ([int(float(PARIS))], ValueError, "not an H3 cell"),
        (["851fb467fffffff", "paris"], ValueError, "'paris', at position 1"),
        (["851fb467fffffff", None], ValueError, "None, at position 1"),
        ([-1, 2**70], ValueError, "2 of 2"),
        ([PARIS, f"{PARIS:x}"], ValueError, "851fb467fffffff has a duplicate"),
        ([PARIS, *disk(150, -30, 5, 0)], ValueError, r"Split.*cell_to_parent\(cell, 0\)"),
        ([*disk(2, 45, 15, 0), *disk(4, 48, 15, 0)], ValueError, "GiB"),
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
