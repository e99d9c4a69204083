import datetime

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from tests.archive.samples import assert_same, days, files, image
from tests.support import no_compute

KINDS = {
    "named": image,
    "unnamed": lambda: image().rename(None),
    "named like a coordinate": lambda: image().rename("q"),
    "named with a slash": lambda: image().rename("m/s"),
    "named with a number": lambda: image().rename(3),
    "transposed": lambda: days(1, 2).transpose("q", "time", "r"),
    "one cell": lambda: hx.from_axial([[1.5]]),
    "all gaps": lambda: image() * np.nan,
    "mask": lambda: image() > 0,
    "large": lambda: image((700, 1700)),
    "many small": lambda: image((3, 4)).expand_dims(member=300),
    "dataset": lambda: xr.Dataset({"a": image(), "b": days(1, 2), "n": 3}, attrs={"title": "two"}),
    "tree": lambda: hx.wavedec(days(1, 2), level=2),
    "lazy tree": lambda: hx.wavedec(days(1, 2).chunk(r=16, q=20), level=2),
    "transposed tree": lambda: hx.wavedec(image().T.chunk(16), level=1),
    "undecimated": lambda: hx.swt(image().chunk(25), level=1),
    "along time": lambda: hx.wavedec(days(1, 2, 3, 4).chunk(r=20), level=1, dim="time"),
    "subband": lambda: hx.wavedec(image().chunk(25), level=1)["level_1"]["detail"],
}


@pytest.mark.parametrize("kind", KINDS)
def test_everything_comes_back(kind, tmp_path):
    data = KINDS[kind]()
    hx.save(data, tmp_path / "a.zarr")
    with no_compute():
        opened = hx.open(tmp_path / "a.zarr")
    assert_same(opened, data)
    assert hx.verify(tmp_path / "a.zarr") == []


@pytest.mark.parametrize("kind", ["named", "large", "dataset", "lazy tree"])
@pytest.mark.parametrize("consolidated", [None, False])
@pytest.mark.filterwarnings("error")
def test_plain_xarray_reads_the_same_values(kind, consolidated, tmp_path):
    data = KINDS[kind]()
    expected = data.to_dataset() if isinstance(data, xr.DataArray) else data
    expected = xr.DataTree(expected) if isinstance(expected, xr.Dataset) else expected
    for _ in range(2):  # a replacement names its chunks in the other way
        hx.save(data, tmp_path, overwrite=True)
        plain = xr.open_datatree(tmp_path, engine="zarr", consolidated=consolidated)
        xr.testing.assert_equal(plain.load(), expected.compute())


def cuts(size):
    edges = st.sets(st.integers(1, size - 1), max_size=4)
    return edges.map(lambda inner: tuple(np.diff([0, *sorted(inner), size]).tolist()))


@given(cuts(3), cuts(12), cuts(14))
def test_any_chunks(time, r, q):
    data, store = days(1, 2, 3, shape=(12, 14)), {}
    hx.save(data.chunk(time=time, r=r, q=q), store)
    assert_same(hx.open(store), data)


def test_a_reopened_tree_inverts_lazily_with_gaps_and_labels(tmp_path):
    data = image((90, 70)).sel(r=slice(5, None)).chunk(32)
    hx.save(hx.wavedec(data, level=3), tmp_path)
    with no_compute():
        back = hx.waverec(hx.open(tmp_path))
    assert isinstance(back.data, da.Array)
    xr.testing.assert_allclose(back, data, atol=1e-4)
    assert (back.name, back.attrs, back.dtype) == (data.name, data.attrs, data.dtype)


def test_coordinates_of_every_type(tmp_path):
    columns = {
        "nanoseconds": np.array(["2024-01-01T01:02:03.123456789", "NaT"], "M8[ns]"),
        "seconds": np.array(["1500-01-01", "2024-01-01"], "M8[s]"),
        "span": np.array([1, "NaT"], "m8[ms]"),
        "text": np.array(["", "naïve, \n√7"]),
        "objects": np.array(["a", "bc"], object),
        "raw": np.array([b"a", b"bcd"]),
        "cell": np.array([2**64 - 1, 2**63 + 1], np.uint64),
        "flag": np.array([True, False]),
        "half": np.array([1.5, np.inf], np.float16),
        "wave": np.array([1 + 2j, np.nan], np.complex64),
        "zeros": np.array([0.0, -0.0]),
    }
    data = days(1, 2).assign_coords({name: ("time", values) for name, values in columns.items()})
    data = data.assign_coords(label="one", when=np.datetime64("2020-02-03"))
    hx.save(data, tmp_path)
    assert_same(hx.open(tmp_path), data)
    assert np.signbit(hx.open(tmp_path)["zeros"].values).tolist() == [False, True]
    plain = xr.open_zarr(tmp_path)
    for name, values in columns.items():
        np.testing.assert_array_equal(plain[name].values.astype(values.dtype), values)


def test_lazy_text_empty_dims_and_other_calendars(tmp_path):
    dates = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    data = xr.Dataset({"words": ("time", ["ab", "c"]), "nothing": ("n", [])}, {"time": dates})
    hx.save(data.chunk(time=1), tmp_path)
    assert_same(hx.open(tmp_path), data)
    xr.testing.assert_equal(xr.open_zarr(tmp_path)["time"], data["time"])


def test_attrs_keep_their_types(tmp_path):
    attrs = {
        "nested": {"a": [1, (2, None)], 5: {"type": "tuple"}},
        "none": None,
        "single": np.float32(0.1),
        "masks": np.array([[1, 2**63]], np.uint64),
        "nan": float("nan"),
        "when": np.datetime64("2024-01-01T00:00:01"),
        "date": datetime.date(2024, 1, 2),
        "stamp": pd.Timestamp("2024-01-01", tz="UTC"),
        "raw": b"\xff\x00",
        "_FillValue": np.float32(-999),
        "scale_factor": 2.0,
        "coordinates": "not there",
        "hexarray_id": "mine",
        7: "a number as key",
    }
    data = xr.Dataset({"a": image().assign_attrs(attrs)}, attrs=attrs)
    hx.save(data, tmp_path)
    opened = hx.open(tmp_path)
    xr.testing.assert_equal(opened, data)
    for found in (opened.attrs, opened["a"].attrs):
        assert {key: repr(found[key]) for key in attrs} == {k: repr(v) for k, v in attrs.items()}
    assert xr.open_zarr(tmp_path).attrs["masks"] == [[1, 2**63]]


def test_the_crs_survives(tmp_path):
    data = hx.from_axial(np.ones((3, 3)), crs="EPSG:6933")
    data.encoding["grid_mapping"] = "spatial_ref"
    hx.save(data, tmp_path)
    assert_same(hx.open(tmp_path), data)
    assert hx.open(tmp_path).encoding["grid_mapping"] == "spatial_ref"


def test_a_smos_pass(tmp_path, reference):
    data = hx.open_smos(min((reference / "data/smos/l2_subset").glob("*SMUDP2*.nc")))
    data = data[list(data)[:3]]
    hx.save(data, tmp_path)
    assert_same(hx.open(tmp_path), data)
    assert sum(len(raw or b"") for raw in files(tmp_path).values()) < data.nbytes / 4


def test_h3_cells(tmp_path):
    import h3

    cells = h3.grid_disk(h3.latlng_to_cell(48, 2, 7), 6)
    data = hx.from_h3(cells, np.arange(len(cells)))
    hx.save(data, tmp_path)
    assert_same(hx.open(tmp_path), data)
    xr.testing.assert_identical(hx.open(tmp_path).hex.to_h3().compute(), data.hex.to_h3())


def test_a_nested_tree_and_a_branch_of_it(tmp_path):
    nodes = {"/": xr.Dataset(coords={"t": [1, 2]}), "/a/b": xr.Dataset({"v": ("t", [3, 4])})}
    tree = xr.DataTree.from_dict(nodes, name="root")
    hx.save(tree, tmp_path / "whole")
    assert_same(hx.open(tmp_path / "whole"), tree)
    hx.save(tree["a"], tmp_path / "branch")
    assert hx.open(tmp_path / "branch")["b"]["v"].sel(t=2) == 4


def test_an_encoding_from_a_file_rounds_nothing(tmp_path):
    data = image()
    data.encoding = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1, "chunks": (7, 7)}
    hx.save(data.chunk(16), tmp_path)
    assert_same(hx.open(tmp_path), data)


@pytest.mark.parametrize(("factor", "stored"), [(1, "int8"), (1.01, "float32"), (100, "float32")])
def test_packing_is_used_only_while_it_is_exact(factor, stored, tmp_path):
    data = ((image() * 4).round() / 4 * factor).chunk(16)
    data.encoding = {"compact": True, "dtype": "int8", "scale_factor": 0.25, "_FillValue": -128}
    hx.save(data, tmp_path)
    assert zarr.open_array(tmp_path / "height").dtype == stored
    assert_same(hx.open(tmp_path), data)
    np.testing.assert_array_equal(xr.open_zarr(tmp_path)["height"], data)


def test_chunks_with_no_valid_cell_take_next_to_no_bytes(tmp_path):
    data = hx.from_axial(da.full((2048, 2048), np.nan, chunks=1024, dtype="float32"))
    hx.save(hx.wavedec(data, level=2), tmp_path)
    chunks = [raw for key, raw in files(tmp_path).items() if raw and "zarr.json" not in key]
    assert sum(map(len, chunks)) < data.nbytes / 1000
    assert hx.waverec(hx.open(tmp_path)).isnull().all()


def test_a_computed_constant_can_be_edited(tmp_path):
    hx.save(image() * np.nan, tmp_path)
    values = hx.open(tmp_path).values
    values[0, 0] = 1
    assert np.nansum(values) == 1


@pytest.mark.parametrize(
    ("data", "error", "words"),
    [
        (lambda: np.ones((2, 2)), TypeError, "from_axial"),
        (lambda: image().assign_attrs(tool=object()), TypeError, "attr 'tool' of height"),
        (lambda: xr.Dataset({"a/b": image()}), ValueError, "'a/b' cannot name"),
        (lambda: xr.Dataset({1: image()}), ValueError, "1 cannot name"),
        (lambda: image().stack(cell=("r", "q")), TypeError, "reset_index"),
        (lambda: xr.Dataset({"t": pd.date_range("2024", periods=2, tz="CET")}), TypeError, "zone"),
        (lambda: xr.DataArray(np.array(["a", None])), TypeError, "only text"),
        (lambda: image().copy(data=image().chunk().data.map_blocks(np.diff)), ValueError, "shape"),
    ],
)
def test_what_cannot_be_saved_leaves_nothing(data, error, words, tmp_path):
    with pytest.raises(error, match=words):
        hx.save(data(), tmp_path / "new" / "a.zarr")
    assert not files(tmp_path)


def test_what_is_no_archive(tmp_path):
    with pytest.raises(FileNotFoundError, match="no archive"):
        hx.open(tmp_path / "absent")
    assert not files(tmp_path)
    image().to_zarr(tmp_path / "plain", consolidated=False)
    with pytest.raises(hx.ArchiveError, match="open_zarr"):
        hx.open(tmp_path / "plain")
    with pytest.raises(TypeError, match="path, a URL or a zarr store"):
        hx.open(3)
    with pytest.raises(ValueError, match="storage_options"):
        hx.open(tmp_path, storage_options={"anon": True})


def test_attrs_that_are_no_time_or_ragged_come_back():
    store, ragged = {}, np.array([[1], [2, 3]], object)
    hx.save(image().assign_attrs(a=pd.NaT, b=np.datetime64("NaT"), c=ragged), store)
    attrs = hx.open(store).attrs
    assert attrs["a"] is pd.NaT
    assert np.isnat(attrs["b"])
    assert attrs["c"].tolist() == [[1], [2, 3]]
