import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from tests.archive.samples import assert_same, days, files, image
from tests.grids.smos_files import write_netcdf

KINDS = {
    "image": lambda data: data,
    "time last": lambda data: data.transpose(..., "time").chunk(r=16),
    "dataset": lambda data: xr.Dataset({"a": data, "fixed": image().chunk(), "sum": data.sum("q")}),
    "tree": lambda data: hx.wavedec(data.chunk(r=20), level=2),
}


@pytest.mark.parametrize("kind", KINDS)
def test_an_archive_grows_by_days_with_their_own_gaps(kind, tmp_path):
    for numbers in [(1, 2), (3,), (4, 5)]:
        hx.save(KINDS[kind](days(*numbers)), tmp_path, append_dim="time")
    whole = KINDS[kind](days(1, 2, 3, 4, 5))
    assert_same(hx.open(tmp_path), whole)
    assert hx.verify(tmp_path) == []
    if kind == "tree":
        xr.testing.assert_equal(xr.open_datatree(tmp_path, engine="zarr"), whole.compute())


def test_no_chunk_is_rewritten_and_what_was_open_stays_readable(tmp_path):
    def stamps():
        chunks = (path for path in tmp_path.rglob("*") if path.is_file() and not path.suffix)
        return {(path, path.stat().st_ino, path.stat().st_mtime_ns) for path in chunks}

    hx.save(hx.wavedec(days(1), level=1), tmp_path, append_dim="time")
    before, opened = stamps(), hx.open(tmp_path)
    hx.save(hx.wavedec(days(2), level=1), tmp_path, append_dim="time")
    assert stamps() > before
    xr.testing.assert_allclose(hx.waverec(opened), days(1), atol=1e-4)


def test_a_day_may_come_without_its_dim_and_in_other_chunks(tmp_path):
    hx.save(hx.wavedec(days(1).chunk(20), level=1), tmp_path)
    hx.save(hx.wavedec(days(2).isel(time=0).T.chunk(13), level=1), tmp_path, append_dim="time")
    xr.testing.assert_allclose(hx.waverec(hx.open(tmp_path)), days(1, 2), atol=1e-4)


def test_longer_text_and_other_units_of_time_are_not_cut(tmp_path):
    hx.save(days(1).assign_coords(orbit=("time", ["up"])), tmp_path)
    later = days(2).assign_coords(time=np.array(["2024-01-02"], "M8[s]"), orbit=("time", ["down"]))
    hx.save(later, tmp_path, append_dim="time")
    assert_same(hx.open(tmp_path), days(1, 2).assign_coords(orbit=("time", ["up", "down"])))


@pytest.mark.parametrize("kind", ["image", "tree"])
def test_a_scalar_coordinate_that_differs_gains_the_dim(kind, tmp_path):
    orbits, store = ["up", "up", "down", "up"], tmp_path / "a.zarr"
    for number, orbit in enumerate(orbits, 1):
        day = days(number).assign_coords(orbit=orbit, sensor=7)
        hx.save(KINDS[kind](day if number == 4 else day[0]), store, append_dim="time")
        if number == 2:
            earlier = hx.open(store)
    whole = days(1, 2, 3, 4).assign_coords(orbit=("time", orbits), sensor=7)
    assert_same(hx.open(store), KINDS[kind](whole))
    assert_same(earlier, KINDS[kind](days(1, 2).assign_coords(orbit="up", sensor=7)))
    assert not list(store.rglob("orbit/c"))
    assert hx.verify(store) == []


@pytest.mark.parametrize(
    ("coords", "words"),
    [({"diamond": 3}, "diamonds differs"), ({"h3_frame": 2}, "lattice"), ({"run": "b"}, "not fit")],
)
def test_a_scalar_that_places_the_cells_or_changes_its_kind_does_not(coords, words):
    store = {}
    hx.save(days(1).assign_coords(dict.fromkeys(coords, 1)), store)
    with pytest.raises(ValueError, match=words):
        hx.save(days(2).assign_coords(coords), store, append_dim="time")


@pytest.mark.parametrize("lacking", [1, 2])
def test_the_directions_of_bands_may_be_lacking_on_either_side(lacking):
    store = {}
    for number in (1, 2):
        coeffs = hx.wavedec(days(number), level=1)
        if number == lacking:
            del coeffs["level_1"].coords["direction"]
        hx.save(coeffs, store, append_dim="time")
    assert ("direction" in hx.open(store)["level_1"].coords) == (lacking == 2)
    xr.testing.assert_allclose(hx.waverec(hx.open(store)), days(1, 2), atol=1e-4)


@pytest.mark.parametrize("lazy", [False, True])
def test_wavelet_packets_grow_too(lazy):
    store = {}
    for number in (1, 2):
        day = days(number).chunk(r=20) if lazy else days(number)
        hx.save(hx.wavelet_packets(day, level=2), store, append_dim="time")
    assert hx.verify(store) == []
    xr.testing.assert_allclose(hx.waverec(hx.open(store)), days(1, 2), atol=1e-4)


def smos_pass(folder, day, **variables):
    start, flag = f"2024-01-0{day}", "AD"[day % 2]
    path = write_netcdf(folder / f"{day}.nc", start=start, flag=flag, **variables)
    return hx.open_smos(path).sel(diamond=[2], r=slice(30, 40))


def test_one_smos_pass_after_another(tmp_path):
    store, passes = {}, [smos_pass(tmp_path, day) for day in (1, 2, 3)]
    for one in passes:
        hx.save(one, store, append_dim="time")
    expected = hx.open_smos(tmp_path).sel(diamond=[2], r=slice(30, 40))
    xr.testing.assert_equal(hx.open(store), expected)
    assert hx.open(store)["ascending"].values.tolist() == [False, True, False]


def test_the_two_scales_of_chi_squared_are_never_mixed(tmp_path):
    fit = np.full(5, 51, "u1"), {"scale_factor": np.float32(53 / 255)}
    first, second = (smos_pass(tmp_path, day, Chi_2=fit)["Chi_2"] for day in (1, 2))
    store = {}
    hx.save((first * 53 / 5).drop_attrs(), store, append_dim="time")
    with pytest.raises(ValueError, match="Chi_2 is now scaled by Chi_2_Scale/255"):
        hx.save(second, store, append_dim="time")
    hx.save((hx.open(store) * 5 / 53).assign_attrs(second.attrs), store, overwrite=True)
    hx.save(second, store, append_dim="time")
    np.testing.assert_allclose(hx.open(store).max(["diamond", "r", "q"]), [1, 1], rtol=1e-6)


def test_an_append_corrects_a_unit_that_was_only_mislabelled(tmp_path):
    across = np.full(5, 600, "f4"), {"units": "m"}
    first, second = (smos_pass(tmp_path, day, X_swath=across)["X_swath"] for day in (1, 2))
    store = {}
    hx.save(first.drop_attrs().assign_attrs(units="m"), store, append_dim="time")
    hx.save(second, store, append_dim="time")
    assert (hx.open(store).units, hx.open(store).max()) == ("km", 600)


def test_flags_with_other_bits_are_refused():
    store = {}
    hx.save(days(1).assign_attrs(flag_masks=[1, 2]), store)
    with pytest.raises(ValueError, match="flag_masks of height"):
        hx.save(days(2).assign_attrs(flag_masks=[1, 4]), store, append_dim="time")


def test_a_failed_append_changes_nothing_and_can_be_repeated(tmp_path):
    def fail(block, block_id=None):
        if block_id == (1, 1, 0):
            raise RuntimeError("no signal")
        return block

    hx.save(days(1).chunk(20), tmp_path)
    before, later = files(tmp_path), days(2, 3).chunk(time=1, r=20, q=20)
    broken = later.copy(data=later.data.map_blocks(fail, meta=later.data._meta))
    with pytest.raises(RuntimeError, match="no signal"):
        hx.save(broken, tmp_path, append_dim="time")
    assert files(tmp_path) == before
    hx.save(later, tmp_path, append_dim="time")
    assert_same(hx.open(tmp_path), days(1, 2, 3))


def tree(data, wavelet="hex-orth-axial", level=1):
    return hx.wavedec(data, wavelet, level=level)


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archives")
    hx.save(days(1, 2), folder / "image")
    hx.save(tree(days(1, 2)), folder / "tree")
    hx.save(image(), folder / "timeless")
    hx.save(hx.wavedec(days(1, 2), level=1, dim="time"), folder / "series")
    hx.save(hx.from_axial(days(1), crs="EPSG:6933"), folder / "projected")
    hx.save(hx.compress(days(1), 0.125), folder / "compressed")
    return folder


@pytest.mark.parametrize(
    ("target", "data", "words"),
    [
        ("image", lambda: days(2, 3), "time=2024-01-02 00:00:00 is already there"),
        ("image", lambda: days(3, 3), "time=2024-01-03"),
        ("image", lambda: hx.from_axial(days(3), spacing=2), "lattice differs"),
        ("image", lambda: days(3).assign_coords(q=np.arange(1, 51)), "labels differs"),
        ("image", lambda: days(3, shape=(40, 51)), "labels differs"),
        ("image", lambda: days(3).rename("depth"), "variable 'depth'"),
        ("image", lambda: days(3).assign_attrs(units="ft"), "units of height is 'ft'"),
        ("image", lambda: days(3).astype(float) / 3, "dtype float64"),
        ("image", lambda: days(3).assign_coords(time=[3]), "dtype int64 of time"),
        ("image", lambda: days(3).drop_vars("time"), "only the archive has time"),
        ("image", lambda: days(3).expand_dims(member=2), "sizes"),
        ("image", lambda: days(3).to_dataset(), "a Dataset to the archive of a DataArray"),
        ("projected", lambda: hx.from_axial(days(3), crs="EPSG:3857"), "CRS"),
        ("tree", lambda: tree(days(1)), "already there"),
        ("tree", lambda: tree(days(3), "hex-haar"), "filter bank differs"),
        ("tree", lambda: tree(days(3), level=2), "levels differ"),
        ("tree", lambda: tree(hx.from_axial(days(3))), "lattice differs"),
        ("tree", lambda: hx.swt(days(3), "hex-orth-axial", level=1), "cannot append"),
        ("compressed", lambda: hx.compress(days(2), 0.25), "tolerance"),
        ("series", lambda: hx.wavedec(days(3, 4), level=1, dim="time"), "its transform"),
        ("timeless", lambda: days(3), "archive has no dim 'time'"),
        ("absent", image, "data has no dim 'time'"),
    ],
)
def test_what_does_not_continue_the_archive_is_refused(archives, target, data, words):
    before = files(archives)
    with pytest.raises(ValueError, match=words):
        hx.save(data(), archives / target, append_dim="time")
    assert files(archives) == before


def test_other_refusals(archives):
    with pytest.raises(ValueError, match="give one"):
        hx.save(days(3), archives / "image", append_dim="time", overwrite=True)
    with pytest.raises(ValueError, match="'r' is part of each image"):
        hx.save(days(3), archives / "image", append_dim="r")


@pytest.mark.parametrize(
    "kind", [KINDS["image"], KINDS["tree"], lambda data: hx.compress(data, 0.1)]
)
def test_days_with_a_scalar_time_start_an_archive_too(kind, tmp_path):
    for day in days(1, 2):
        hx.save(kind(day), tmp_path, append_dim="time")
    opened = hx.open(tmp_path)
    back = hx.waverec(opened) if isinstance(opened, xr.DataTree) else opened
    xr.testing.assert_allclose(back, days(1, 2), rtol=0, atol=0.1)


def test_a_compressed_day_of_a_far_wider_range(tmp_path):
    stack = days(1, 2, 3).copy()
    stack[1] *= 1000
    for day in range(3):
        hx.save(hx.compress(stack[[day]], 0.01), tmp_path, append_dim="time")
    xr.testing.assert_allclose(hx.waverec(hx.open(tmp_path)), stack, rtol=0, atol=0.01)
    assert not (tmp_path / "level_1/detail/c").exists()


@pytest.mark.parametrize(
    ("first", "later"),
    [
        (np.uint8([0]), np.int8([-1])),
        (np.int64([0]), np.uint64([2**63])),
        (np.float64([0]), np.int64([2**53 + 1])),
        (np.array([0], "m8[ns]"), np.array([2**40], "m8[s]")),
    ],
)
def test_values_that_would_wrap_or_round_are_refused(first, later):
    store = {}
    hx.save(xr.DataArray(first, dims="time"), store)
    with pytest.raises(ValueError, match="does not fit"):
        hx.save(xr.DataArray(later, dims="time"), store, append_dim="time")
