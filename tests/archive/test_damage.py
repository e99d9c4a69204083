import json
import shutil

import pytest
import xarray as xr
import zarr
from google_crc32c import value as crc32c
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from tests.archive.samples import days, files, image


def flip(path, bit):
    raw = bytearray(path.read_bytes())
    raw[bit // 8 % len(raw)] ^= 1 << bit % 8
    path.write_bytes(raw)


HARMS = {
    "deleted": lambda path: path.unlink(),
    "emptied": lambda path: path.write_bytes(b""),
    "zeroed": lambda path: path.write_bytes(bytes(path.stat().st_size)),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-9]),
    "first bit flipped": lambda path: flip(path, 0),
    "last bit flipped": lambda path: flip(path, -1),
}


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    data = days(1).where(lambda data: data.r < 8).chunk(20)
    hx.save(hx.wavedec(data, level=1), folder)
    return folder


@pytest.fixture
def archive(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "a.zarr")


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize(
    "key",
    [
        "level_1/detail/c/0/0/0/0",
        "level_1/detail/c/0/0/2/0",  # all gaps
        "footprint/valid/c/0/0/0",
        "footprint/origin_x/c",
    ],
)
def test_a_harmed_chunk_is_an_error_and_verify_names_it(archive, key, harm):
    HARMS[harm](archive / key)
    with pytest.raises(hx.ArchiveError, match=f"{key} is (missing|damaged)"):
        hx.open(archive).load()
    assert [fault.split()[0] for fault in hx.verify(archive)] == [key]


def test_verify_names_every_chunk_and_every_document(archive):
    keys = [key for key, raw in files(archive).items() if raw and key != "zarr.json"]
    for number, key in enumerate(keys):
        list(HARMS.values())[number % len(HARMS)](archive / key)
    assert sorted(fault.split()[0] for fault in hx.verify(archive)) == sorted(keys)


@pytest.fixture(scope="module")
def sharded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sharded")
    hx.save(image((512, 4)).chunk(), folder)
    return hx.open(folder), folder / "height/c/0/0"


@given(bit=st.integers(-400, 60_000))
def test_any_flipped_bit_of_a_shard_is_noticed(sharded, bit):
    opened, path = sharded
    flip(path, bit)
    try:
        with pytest.raises(hx.ArchiveError, match="checksum"):
            opened.compute()
    finally:
        flip(path, bit)


def test_a_transform_that_reads_its_own_windows_notices_too(archive):
    opened = hx.open(archive)
    (archive / "level_1/approx/c/0/0/1").unlink()
    with pytest.raises(hx.ArchiveError, match="missing"):
        hx.waverec(opened).compute()


def test_a_deleted_level_is_an_error(archive):
    shutil.rmtree(archive / "level_1")
    with pytest.raises(hx.ArchiveError, match=r"level_1/zarr\.json is missing"):
        hx.open(archive)


def edit(archive, change, *, root=True, copies=True):
    """Apply `change` to the metadata of each array."""
    marker = json.loads((archive / "zarr.json").read_text())
    for path, node in marker["consolidated_metadata"]["metadata"].items():
        if node["node_type"] == "array":
            change(node)
            if copies:
                (archive / path / "zarr.json").write_text(json.dumps(node))
    if root:
        (archive / "zarr.json").write_text(json.dumps(marker))


def claim(size, key="shape"):
    def change(node):
        holder = node if key == "shape" else node["chunk_grid"]["configuration"]
        holder[key] = [size if dim in "rq" else 1 for dim in node["dimension_names"]]

    return change


@pytest.mark.parametrize("where", [{}, {"root": False}, {"copies": False}])
@pytest.mark.parametrize(
    "change",
    [claim(10**15), claim(10**7), claim(-5), claim("many"), claim(10**6, "chunk_shape")],
)
def test_absurd_sizes_are_refused(archive, change, where):
    edit(archive, change, **where)
    with pytest.raises(hx.ArchiveError, match="damaged"):
        hx.open(archive)


@pytest.mark.parametrize("size", [7, 10**7])
def test_a_size_that_is_changed_everywhere_is_named(archive, size):
    def change(node):
        sizes = zip(node["dimension_names"], node["shape"], strict=True)
        node["shape"] = [size if dim == "r" else old for dim, old in sizes]

    edit(archive, change)
    with pytest.raises(hx.ArchiveError, match=rf"claims the shape .*\b{size}\b"):
        hx.open(archive)


def test_labels_too_large_for_memory_are_refused(tmp_path):
    def change(node):
        node["shape"], node["chunk_grid"]["configuration"]["chunk_shape"] = [2**44], [2**26]

    hx.save(xr.Dataset(coords={"r": [0, 1]}), tmp_path)
    edit(tmp_path, change)
    marker = json.loads((tmp_path / "zarr.json").read_text())
    contents = marker["attributes"]["hexarray"]
    contents["nodes"]["r"]["extent"], contents["checksum"] = [2**44], None
    covered = marker | {
        "consolidated_metadata": marker["consolidated_metadata"] | {"metadata": None}
    }
    text = json.dumps(covered, sort_keys=True, separators=(",", ":"))
    contents["checksum"] = crc32c(text.encode())  # as another writer would, from the manual
    (tmp_path / "zarr.json").write_text(json.dumps(marker))
    with pytest.raises(ValueError, match=r"r, of the shape .* would take"):
        hx.open(tmp_path)


def test_metadata_that_drops_the_checksum_is_refused(archive):
    edit(archive, lambda node: node["codecs"][-1].update(name="bytes"))
    with pytest.raises(hx.ArchiveError, match="no checksum"):
        hx.open(archive)


def test_a_cut_marker_is_an_error(archive):
    HARMS["cut"](archive / "zarr.json")
    with pytest.raises(hx.ArchiveError, match=r"zarr\.json .* is damaged"):
        hx.open(archive)


@pytest.mark.parametrize(
    "call", [hx.open, hx.verify, lambda store: hx.save(image(), store, overwrite=True)]
)
def test_an_unknown_version_is_refused_by_number(archive, call):
    marker = json.loads((archive / "zarr.json").read_text())
    marker["attributes"]["hexarray_format_version"] = 27
    (archive / "zarr.json").write_text(json.dumps(marker))
    before = files(archive)
    with pytest.raises(hx.ArchiveError, match="format version 27"):
        call(archive)
    assert files(archive) == before


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ('"wavelet":"h', '"wavelet":"i'),
        ('"kind":"DataTree"', '"kind":"Dataset"'),
        (',"origin_x",', ","),
        ('"inline"', '"inlime"'),
        ('{"zarr_format":3', '{"zarr_format":2'),
    ],
)
def test_a_marker_that_is_changed_and_still_parses(archive, before, after):
    marker = archive / "zarr.json"
    marker.write_text(marker.read_text().replace(before, after, 1))
    assert hx.verify(archive) == ["zarr.json is damaged: its checksum is wrong"]
    with pytest.raises(hx.ArchiveError, match="checksum"):
        hx.open(archive)
    with pytest.raises(hx.ArchiveError, match="checksum"):
        hx.save(hx.wavedec(days(2), level=1), archive, append_dim="time")
    hx.save(image(), archive, overwrite=True)
    assert hx.verify(archive) == []


@pytest.mark.parametrize("key", ["zarr.json", "level_1/band/zarr.json"])
def test_damage_that_would_stop_only_other_readers_is_noticed(archive, key):
    path = archive / key
    path.write_text(path.read_text().replace('"fill_value":0', '"fyll_value":0'))
    assert any(fault.startswith("level_1/band/zarr.json") for fault in hx.verify(archive))


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_marker_may_be_laid_out_otherwise(archive):
    zarr.consolidate_metadata(archive)
    marker = archive / "zarr.json"
    marker.write_text(json.dumps(json.loads(marker.read_text()), indent=2, sort_keys=True))
    assert hx.verify(archive) == []
