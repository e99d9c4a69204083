import json
import shutil

import pytest
import xarray as xr

import hexarray as hx
from tests.archive.kept import FOLDER, TOLERANCE, WRITERS, h3_world, hill, islands, stack
from tests.archive.samples import assert_same

KEPT = {
    1: ["image", "dataset", "tree", "undecimated", "compressed"],
    2: ["compressed", "sparse", "h3", "h3-tree"],
}
CONTENTS = {
    "image": lambda: hill(512, 4),
    "dataset": stack,
    "sparse": lambda: xr.concat(islands(), "time"),
    "h3": h3_world,
    "h3-tree": h3_world,
}


def version_of(folder):
    return json.loads((folder / "zarr.json").read_text())["attributes"]["hexarray_format_version"]


@pytest.mark.parametrize(("version", "kind"), [(one, kind) for one in KEPT for kind in KEPT[one]])
def test_an_archive_of_every_version_opens(version, kind, tmp_path):
    shutil.unpack_archive(FOLDER / str(version) / f"{kind}.zip", tmp_path)
    assert (version_of(tmp_path), hx.verify(tmp_path)) == (version, [])
    opened, expected = hx.open(tmp_path), CONTENTS.get(kind, hill)()
    if not isinstance(opened, xr.DataTree):
        assert_same(opened, expected)
        return
    back, error = hx.waverec(opened), TOLERANCE if kind == "compressed" else 1e-4
    xr.testing.assert_allclose(back, expected, rtol=0, atol=error)
    assert (back.name, back.attrs) == (expected.name, expected.attrs)


@pytest.mark.parametrize("kind", WRITERS)
def test_an_archive_has_the_lowest_version_that_serves_and_plain_xarray_reads_it(kind, tmp_path):
    WRITERS[kind](tmp_path)
    assert version_of(tmp_path) == (2 if kind in KEPT[2] else 1)
    plain, opened = xr.open_datatree(tmp_path, engine="zarr"), hx.open(tmp_path)
    if not isinstance(opened, xr.DataTree):
        opened = xr.DataTree(opened if kind == "dataset" else opened.to_dataset())
    xr.testing.assert_equal(plain, opened.compute())


def test_an_append_keeps_version_1(tmp_path):
    shutil.unpack_archive(FOLDER / "1/dataset.zip", tmp_path)
    later = stack().isel(time=[1])
    later["time"] = later["time"] + (later["time"] - stack()["time"][0].data)
    later["height"] = islands()[1].drop_vars("time").expand_dims("time")
    hx.save(later, tmp_path, append_dim="time")
    assert version_of(tmp_path) == 1
    assert_same(hx.open(tmp_path), xr.concat([stack(), later], "time", data_vars="minimal"))
