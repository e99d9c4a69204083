"""Values mean what ESA means, whatever the files declare."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hexarray as hx
from hexarray.grids.flags import find_flag, flag
from tests.grids.smos_files import IDS, at_ids, write_earth_explorer, write_netcdf

NAN = np.nan
CONTROL = """RANGE SIGMA CHI2 CHI2_P CONTAMINATED SUNGLINT MOONGLINT GAL_NOISE MIXED_SCENE
REACH_MAXITER NUM_MEAS_MIN NUM_MEAS_LOW MANY_OUTLIERS MARQ ROUGHNESS FOAM ECMWF VALID NO_SURFACE
RANGE_ACARD SIGMA_ACARD USED_FARATEC POOR_GEOPHYS POOR_RETRIEVAL SUSPECT_RFI RFI_PRONE_X RFI_PRONE_Y
ADJUSTED_RA RETRIEV_FAIL"""


def packed(values, dtype="u2", scale=None):
    attrs = {"_FillValue": 0} | ({"scale_factor": np.float32(scale)} if scale else {})
    return np.array(values, dtype), attrs


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("declared", [53, 5])
@pytest.mark.parametrize("header", [{}, {"VH:SPH:Chi_2_Scale": "5.000000e+00"}])
def test_chi_squared_however_it_was_saved(tmp_path, declared, header):
    fits = {"Chi_2": packed([51, 0, 255, 0, 1], "u1", declared / 255)}
    fits["Chi_2_P"] = packed([51, 0, 0, 0, 255], "u1", 1 / 255)
    decoded = xr.load_dataset(write_netcdf(tmp_path / "a.nc", **fits)).assign_attrs(header)
    decoded.to_netcdf(tmp_path / "packed.nc")
    decoded.drop_encoding().to_netcdf(tmp_path / "floats.nc")
    for path in tmp_path.iterdir():
        product = hx.open_smos(path)
        assert_allclose(at_ids(product["Chi_2"]), [1, NAN, 5, NAN, 5 / 255], rtol=1e-6)
        assert_allclose(at_ids(product["Chi_2_P"]), [0.2, NAN, 0, NAN, 1], rtol=1e-6)


def test_the_header_scales_chi_squared(tmp_path):
    header, _ = write_earth_explorer(tmp_path / "a", chi_2_scale="1.250000e+01")
    assert_allclose(at_ids(hx.open_smos(header)["Chi_2"]), 2.5, rtol=1e-6)
    path = write_netcdf(tmp_path / "b.nc", Chi_2=packed([51] * 5, "u1", ord("1") / 255))
    stored = xr.load_dataset(path, decode_cf=False)
    stored.assign_attrs({"VH:SPH:Chi_2_Scale": "1.250000e+01"}).to_netcdf(path)
    assert_allclose(at_ids(hx.open_smos(path)["Chi_2"]), 2.5, rtol=1e-6)


def test_each_zero_of_salinity(tmp_path):
    gaps = "Dg_chi2_corr Dg_chi2_Acard WS_corr Sigma_WS_corr SSS_climatology Dg_quality_SSS_anom"
    values = "Dg_num_iter_corr Dg_RFI_X Coast_distance Dg_sun_tails"
    variables = {name: packed([0, 7, 7]) for name in f"{gaps} {values}".split()}
    variables["Dg_chi2_P_corr"] = packed([0, 0, 7])
    variables["X_swath"] = np.float32([0, 600, -999]), {"_FillValue": -999, "units": "m"}
    product = hx.open_smos(write_netcdf(tmp_path / "a.nc", IDS[:3], None, **variables))
    found = {name: at_ids(product[name], IDS[:3]) for name in variables}
    assert [name for name in found if np.isnan(found[name][0])] == [*gaps.split(), "Dg_chi2_P_corr"]
    assert_array_equal(found["Dg_chi2_P_corr"], [NAN, 0, 7])
    assert_array_equal(found["X_swath"], [0, 600, NAN])
    assert product["X_swath"].units == "km"


@pytest.mark.parametrize("named", [True, False])
def test_control_flags_skip_two_bits(tmp_path, named):
    masks = np.array([1 << bit for bit in range(1, 31) if bit != 22])
    attrs = {"flag_masks": masks.astype("i2"), "flag_values": masks.astype("i2")}
    if named:
        attrs["flag_meanings"] = " ".join(f"FG_CTRL_{name}" for name in CONTROL.split())
    stored = np.array([0x2000000, 0x1000000, 0x8000, 2, 0], "u4")
    path = write_netcdf(tmp_path / "a.nc", moisture=None, Control_Flags_corr=(stored, attrs))
    words = hx.open_smos(path)["Control_Flags_corr"]
    assert_array_equal([words.flag_masks, words.flag_values], [masks, masks])
    for at, name in enumerate(["POOR_RETRIEVAL", "POOR_GEOPHYS", "ROUGHNESS", "RANGE"]):
        assert np.flatnonzero(at_ids(flag(words, f"FG_CTRL_{name}"))).tolist() == [at]


def test_a_lost_mask_is_never_guessed(tmp_path):
    attrs = {"flag_masks": np.int16([4, 0, 0]), "flag_meanings": "A B FG_CTRL_QUALITY_ACARD"}
    path = write_netcdf(tmp_path / "a.nc", Control_Flags_1=(np.zeros(5, "u4"), attrs))
    words = hx.open_smos(path)["Control_Flags_1"]
    assert words.flag_meanings == "A FG_CTRL_QUALITY_ACARD"
    assert words.flag_masks.tolist() == [4, 0x400000]


def test_earth_explorer_files_name_their_flags(tmp_path):
    passes = hx.open_smos(write_earth_explorer(tmp_path / "a"))
    place = find_flag(passes, "FL_DUAL_RETR_FNO_FFO")
    assert flag(passes[place.variable], place.name).sum() == 5
    assert not flag(passes["Science_Flags"], "FL_FOREST").any()


@pytest.fixture(scope="module", params=["earth_explorer/*SMUDP2*", "l2_full/*T191629*"])
def real(request, reference):
    product = hx.open_smos(next((reference / "data/smos").glob(request.param))).sel(diamond=[1, 4])
    return product, product["Grid_Point_ID"].values > 0


def test_real_fits_follow_the_chi_squared_distribution(real):
    product, _ = real
    chi, chance, count = (product[name].values for name in ("Chi_2", "Chi_2_P", "M_AVA"))
    middle = (abs(chance - 0.5) < 0.4) & (count > 30)
    expected = stats.chi2.isf(chance[middle], count[middle] - 2) / (count[middle] - 2)
    assert np.median(chi[middle] / expected) == pytest.approx(1, abs=0.05)


def test_real_zeros(real):
    product, has_record = real
    no_fit = has_record & product["Chi_2"].isnull().values
    assert no_fit.sum() > 1000
    for name in ("Chi_2_P", "AFP", "Tau_Cur_DQX", "HR_Cur_DQX", "GQX"):
        assert np.isnan(product[name].values[no_fit]).all(), name
    assert_array_equal(product["GQX"].isnull(), product["Soil_Moisture"].isnull())
    assert_array_equal(product["Seconds"].isnull(), product["Mean_Acq_Time"].isnull())
    assert (product["N_Wild"].values[no_fit] == 0).all()
    assert (product["Chi_2_P"] == 0).any()


def test_real_flags_have_the_same_names_in_both_formats(reference):
    paths = sorted((reference / "data/smos").glob("*/*SMUDP2_20120514*"))
    names = ["Confidence_Flags", "Science_Flags", "Processing_Flags", "DGG_Current_Flags"]
    packed, twin = (hx.open_smos(path, variables=names) for path in paths)
    for name in names:
        assert packed[name].flag_meanings == twin[name].flag_meanings
        assert_array_equal(packed[name].flag_masks, twin[name].flag_masks)
    forest = flag(packed["Science_Flags"], "FL_FOREST")
    assert 0 < forest.sum() == np.count_nonzero(twin["Science_Flags"] & 0x200)
