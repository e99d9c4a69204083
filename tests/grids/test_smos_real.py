"""ESA's own files."""

import shutil

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hexarray as hx
from hexarray.grids import isea
from tests.grids.smos_files import at_ids

TWIN = "SM_OPER_MIR_SMUDP2_20120514T163815_20120514T173133_551_001_1"


@pytest.fixture(scope="module")
def folder(reference):
    return reference / "data/smos"


@pytest.fixture(scope="module")
def netcdf_files(folder):
    paths = sorted(folder.glob("l2_*/*.nc"))
    assert len(paths) == 23
    return paths


def stored(path, name):
    """A variable as the file has it, without the records that repeat a cell."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file[name][:][~np.isin(file["Grid_Point_ID"][:], [3262145, 4262145])]


def measurement(path):
    return "SSS_corr" if "OSUDP2" in path.name else "Soil_Moisture"


def test_each_record_is_on_its_own_cell(netcdf_files):
    for path in netcdf_files:
        name = measurement(path)
        image, values = hx.open_smos(path, variables=name)[name], stored(path, name)
        found = at_ids(image, stored(path, "Grid_Point_ID"))
        assert_array_equal(found, np.where(values == -999, np.nan, values))
        assert image.count() == (values != -999).sum()


def test_every_product_returns_through_the_transform(folder, netcdf_files):
    for path in [*netcdf_files, folder / f"earth_explorer/{TWIN}.zip"]:
        image = hx.open_smos(path, variables=measurement(path))[measurement(path)]
        back = hx.waverec(hx.wavedec(image))
        assert abs(back - image).max() <= 2e-5 * abs(image).max(), path.name
        xr.testing.assert_identical(back.isnull(), image.isnull())


def test_cells_lie_where_the_products_say(folder):
    for path in folder.glob("l2_full/*.nc"):
        product = hx.open_smos(path, variables=["Longitude", "Latitude"])
        lon, lat = (product[name].values for name in product)
        diamond, r, column = slots = np.nonzero(np.isfinite(lon))
        error = isea.centres(diamond, column - 512, r) - isea.unit_vectors(lon[slots], lat[slots])
        assert isea.RADIUS * np.linalg.norm(error, axis=0).max() < 0.3


def test_the_cleanest_cells_are_kept(folder):
    path = min(folder.glob("l2_subset/*SMUDP2*"))
    found = at_ids(hx.open_smos(path)["RFI_Prob"], stored(path, "Grid_Point_ID"))
    assert_allclose(found, stored(path, "RFI_Prob") / 200, rtol=1e-6)
    assert (found == 0).any()


def test_earth_explorer_equals_its_netcdf_twin(folder):
    packed = hx.open_smos(folder / f"earth_explorer/{TWIN}.zip").sel(diamond=[4, 6, 9])
    twin = hx.open_smos(folder / f"l2_full/TEST_{TWIN}.nc").sel(diamond=[4, 6, 9])
    assert list(packed) == list(twin)
    assert (len(packed), packed.attrs) == (72, twin.attrs)
    xr.testing.assert_identical(packed.coords, twin.coords)
    for name in packed:
        assert packed[name].variable[...].equals(twin[name].variable[...]), name
    cell = packed.sel(diamond=4, r=414, q=-421)
    assert (cell["cell_id"], cell["Soil_Moisture"]) == (4212390, pytest.approx(0.2283976))
    assert cell["Mean_Acq_Time"] == np.datetime64("2012-05-14T17:23:19.662681")


def test_an_unpacked_product_has_its_checksum(folder, tmp_path):
    shutil.unpack_archive(folder / f"earth_explorer/{TWIN}.zip", tmp_path)
    assert hx.open_smos(tmp_path, variables="Soil_Moisture")["Soil_Moisture"].count() == 153


def test_salinity_is_acquired_during_its_pass(folder):
    (path,) = folder.glob("l2_subset/*OSUDP2*")
    product = hx.open_smos(path)
    minutes = (product["Mean_acq_time"] - product["time"]) / np.timedelta64(1, "m")
    assert -2 < minutes.min() < minutes.max() < 56


def test_refusals(folder):
    for kind in ("BWLD1C", "SCLF1C"):
        with pytest.raises(ValueError, match=rf"Level 1C product \(MIR_{kind}\)"):
            hx.open_smos(folder / f"earth_explorer/*{kind}*")
    with pytest.raises(ValueError, match="mix product types"):
        hx.open_smos(folder / "l2_subset")
    with pytest.raises(ValueError, match=r"reduced\.nc.*not a SMOS"):
        hx.open_smos([folder / "l2_full", folder.parent / "other/reduced.nc"])
