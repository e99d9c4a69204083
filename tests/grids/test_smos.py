import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import hexarray as hx
from hexarray.surface import icosahedron, surface_of
from tests.grids.smos_files import (
    IDS,
    at_ids,
    esa_name,
    write_earth_explorer,
    write_netcdf,
    write_zip,
)

EXPECTED = [0.25, 0.5, 0.0, np.nan, 0.125]
ZERO_FILL = {"_FillValue": 0, "_Unsigned": "true"}


@pytest.fixture
def full(tmp_path):
    masks = np.array([1 << bit for bit in range(30)]).astype("i2")
    return write_netcdf(
        tmp_path / "full.nc",
        RFI_Prob=(
            np.array([0, 200, 1, 0, 0], "u1"),
            ZERO_FILL | {"scale_factor": np.float32(0.005)},
        ),
        N_RFI_X=(np.array([0, -1, 3, 0, 0], "i2"), ZERO_FILL),
        Science_Flags=(np.array([0, 2**29 + 1, -1, 0, 2], "i4"), ZERO_FILL | {"flag_masks": masks}),
        Days=(np.array([4517, 0, 8766, 0, 0], "i4"), {"_FillValue": 0, "units": "days"}),
        Seconds=(np.array([62599, 0, 0, 0, 0], "i4"), ZERO_FILL),
        Microseconds=(np.array([662681, 0, 0, 0, 0], "i4"), ZERO_FILL),
    )


def test_a_pass_is_a_globe(tmp_path):
    moisture = hx.open_smos(write_netcdf(tmp_path / "pass.nc"))["Soil_Moisture"]
    assert moisture.sizes == {"diamond": 10, "r": 513, "q": 513}
    assert (moisture.dtype, moisture.attrs, moisture.chunks) == ("f4", {"units": "m3 m-3"}, None)
    assert moisture.sel(diamond=2, r=35, q=-397) == 0.25
    assert moisture.sel(diamond=[0, 9], r=0, q=-512).values[0] == 0.5
    assert_array_equal(at_ids(moisture), EXPECTED)
    assert moisture.count() == 4
    assert surface_of(moisture) == icosahedron((512, 0))
    assert moisture.hex.lattice.spacing == pytest.approx(14.99, abs=0.01)
    assert moisture["time"] == np.datetime64("2024-01-01")


def test_a_pass_outlives_its_file_and_can_be_edited(tmp_path):
    path = write_netcdf(tmp_path / "pass.nc")
    first = hx.open_smos(path)
    second = hx.open_smos(write_netcdf(path, moisture=[0.75]))
    path.unlink()
    first["Soil_Moisture"][2, 0, 0] = 1
    assert pickle.loads(pickle.dumps(first))["Soil_Moisture"].sum() == 1.875
    assert second["Soil_Moisture"].sum() == 3.75


def test_true_zeros_are_kept(full):
    product = hx.open_smos(full)
    assert_allclose(at_ids(product["RFI_Prob"]), [0, 1, 0.005, 0, 0], rtol=1e-6)
    assert_array_equal(at_ids(product["N_RFI_X"]), [0, 65535, 3, 0, 0])
    assert product["RFI_Prob"].count() == product["N_RFI_X"].count() == 5


def test_flag_words_take_bit_operations(full):
    flags = hx.open_smos(full)["Science_Flags"]
    assert_array_equal(at_ids(flags), [0, 2**29 + 1, 2**32 - 1, 0, 2])
    assert ((flags & flags.attrs["flag_masks"][29]) != 0).sum() == 2


def test_acquisition_times_are_datetimes(full, tmp_path):
    expected = ["2012-05-14T17:23:19.662681", "NaT", "2024-01-01", "NaT", "NaT"]
    assert_array_equal(at_ids(hx.open_smos(full)["Mean_Acq_Time"]), np.array(expected, "M8[ns]"))
    days = np.array([8766.25, -999], "f4"), {"_FillValue": -999, "units": "dd"}
    ocean = write_netcdf(tmp_path / "ocean.nc", IDS[:2], None, Mean_acq_time=days)
    times = at_ids(hx.open_smos(ocean)["Mean_acq_time"], IDS[:2])
    assert_array_equal(times, np.array(["2024-01-01T06", "NaT"], "M8[ns]"))


@pytest.mark.parametrize("many", [False, True])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_the_result_can_be_saved(full, tmp_path, many):
    part = hx.open_smos([full] if many else full).sel(diamond=[2, 9], r=slice(30, 40))
    part.to_netcdf(tmp_path / "saved.nc")
    part.to_zarr(tmp_path / "saved.zarr")
    for saved in (xr.load_dataset(tmp_path / "saved.nc"), xr.open_zarr(tmp_path / "saved.zarr")):
        xr.testing.assert_equal(saved, part)
        assert dict(saved.dtypes) == dict(part.dtypes)
    with pytest.raises(ValueError, match=r"saved\.nc.*globe already"):
        hx.open_smos(tmp_path / "saved.nc")


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_a_product_that_xarray_decoded_and_saved(full, tmp_path):
    xr.load_dataset(full).drop_encoding().to_netcdf(tmp_path / "again.nc")
    again, clean = (hx.open_smos(path) for path in (tmp_path / "again.nc", full))
    for name in ("Soil_Moisture", "Science_Flags", "Mean_Acq_Time", "RFI_Prob", "N_RFI_X"):
        assert_array_equal(at_ids(again[name]), at_ids(clean[name]))


def test_repeated_ids_are_dropped(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", [3262145, 3262144, 4262145], [0.5, 0.5, 0.25])
    moisture = hx.open_smos(path)["Soil_Moisture"]
    assert_array_equal(at_ids(moisture, [3262144, 4262144]), [0.5, 0.25])
    assert moisture.count() == 2


def test_a_pass_without_records(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", [])
    assert hx.open_smos(path)["Soil_Moisture"].count() == 0
    assert hx.open_smos([path])["Soil_Moisture"].count() == 0


@pytest.mark.parametrize("name", ["a.NC", "a [1] é.nc4", "download"])
@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_any_name_and_netcdf_version(tmp_path, name, form):
    path = write_netcdf(tmp_path / name, form=form)
    assert hx.open_smos(str(path))["Soil_Moisture"].sum() == 0.875


@pytest.mark.parametrize(("schema", "order"), [("0202", "<"), ("0300", "<"), ("0400", ">")])
def test_earth_explorer_schemas(tmp_path, schema, order):
    header, _ = write_earth_explorer(tmp_path / "a", schema=schema, order=order)
    product = hx.open_smos(header)
    assert_array_equal(at_ids(product["Soil_Moisture"]), EXPECTED)
    cell = product.sel(diamond=2, r=35, q=-397)
    assert (cell["Science_Flags"], cell["N_RFI_X"], cell["N_RFI_Y"]) == (2**29 + 1, 0, 7)
    assert cell["Mean_Acq_Time"] == np.datetime64("2024-01-01T00:01:01.000500")
    assert float(cell.get("RFI_Prob", -1)) == pytest.approx(-1 if schema == "0202" else 0.1)
    assert float(cell.get("X_Swath", -1)) == pytest.approx(-1050 if schema == "0400" else -1)


@pytest.mark.parametrize("suffixes", [("HDR", "DBL"), ("hdr", "dbl")])
def test_every_form_of_a_product(tmp_path, suffixes):
    pair = write_earth_explorer(tmp_path / "a", suffixes=suffixes)
    zips = [
        write_zip(tmp_path / "flat.ZIP", pair),
        write_zip(tmp_path / "nested.zip", pair[::-1], "a/"),
        write_zip(tmp_path / "netcdf.zip", [write_netcdf(tmp_path / "b.nc")]),
    ]
    for path in pair + zips:
        assert hx.open_smos(path, variables="Soil_Moisture")["Soil_Moisture"].sum() == 0.875


def test_variables_select(full):
    assert list(hx.open_smos(full, variables=["RFI_Prob", "Days"])) == ["RFI_Prob", "Days"]
    with pytest.raises(ValueError, match=r"full\.nc.*'soil moisture'.*Soil_Moisture"):
        hx.open_smos(full, variables="soil moisture")
    with pytest.raises(TypeError, match="variables must be"):
        hx.open_smos(full, variables=3)


@pytest.mark.parametrize("cell", [0, 262146, 1262145, 9262146, 10000001, -7])
def test_an_id_outside_the_grid(tmp_path, cell):
    with pytest.raises(ValueError, match=rf"a\.nc.*{cell}, which is outside"):
        hx.open_smos(write_netcdf(tmp_path / "a.nc", [2, cell]))


def test_duplicate_cells(tmp_path):
    with pytest.raises(ValueError, match=r"a\.nc.*duplicate cells.* 77"):
        hx.open_smos(write_netcdf(tmp_path / "a.nc", [77, 2, 77]))


@pytest.mark.parametrize("share", [0, 0.02, 0.5, 0.99])
def test_truncated_files(tmp_path, share):
    ids = range(2, 2000)
    paths = [
        write_netcdf(tmp_path / f"{form}.nc", ids, form=form)
        for form in ("NETCDF4", "NETCDF3_CLASSIC")
    ]
    paths += [write_zip(tmp_path / "c.zip", write_earth_explorer(tmp_path / "c"))]
    paths += [write_earth_explorer(tmp_path / "a")[0], write_earth_explorer(tmp_path / "b")[1]]
    for path in paths:
        path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
        with pytest.raises(ValueError, match=f"{path.name}.*truncated"):
            hx.open_smos(path)


def test_a_changed_byte_in_a_data_block(tmp_path):
    _, block = write_earth_explorer(tmp_path / "a")
    block.write_bytes(block.read_bytes()[:-1] + b"!")
    with pytest.raises(ValueError, match=r"a\.DBL.*checksum"):
        hx.open_smos(block)


def test_foreign_files(tmp_path):
    xr.Dataset({"sst": ("x", [1.0])}).to_netcdf(tmp_path / "sst.nc")
    (tmp_path / "login.nc").write_text("<html>Please sign in</html>")
    write_zip(tmp_path / "notes.zip", [])
    for name in ("sst.nc", "login.nc", "notes.zip"):
        with pytest.raises(ValueError, match=f"{name}.*not a SMOS"):
            hx.open_smos(tmp_path / name)


def test_level_1c_is_refused_by_name(tmp_path):
    named = write_netcdf(tmp_path / f"{esa_name(kind='BWLF1C')}.nc", moisture=None)
    renamed = write_netcdf(tmp_path / "b.nc", moisture=None, BT_Value=(np.zeros(5), {}))
    for path in (named, renamed, write_earth_explorer(tmp_path / "a", kind="SCLF1C")[1]):
        with pytest.raises(ValueError, match="is a Level 1C product"):
            hx.open_smos(path)


def test_earth_explorer_products_that_are_not_read(tmp_path):
    for options in ({"schema": "0999"}, {"kind": "OSUDP2"}):
        with pytest.raises(ValueError, match=r"a\.HDR.*as netCDF"):
            hx.open_smos(write_earth_explorer(tmp_path / "a", **options)[0])
    pairs = write_earth_explorer(tmp_path / "a") + write_earth_explorer(tmp_path / "b")
    with pytest.raises(ValueError, match="holds 2 products"):
        hx.open_smos(write_zip(tmp_path / "two.zip", pairs))
    pairs[0].unlink()
    with pytest.raises(ValueError, match=r"put 'a\.HDR' beside 'a\.DBL'"):
        hx.open_smos(pairs[1])
