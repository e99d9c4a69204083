import shutil

import pytest
import xarray as xr

import hexarray as hx
from hexarray.archive.manifest import FORMAT_VERSION
from tests.archive.kept import FOLDER, TOLERANCE, WRITERS, hill, stack
from tests.archive.samples import assert_same


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_an_archive_of_every_version_opens(version, kind, tmp_path):
    shutil.unpack_archive(FOLDER / str(version) / f"{kind}.zip", tmp_path)
    assert hx.verify(tmp_path) == []
    opened = hx.open(tmp_path)
    if not isinstance(opened, xr.DataTree):
        assert_same(opened, hill(512, 4) if kind == "image" else stack())
        return
    back = hx.waverec(opened)
    xr.testing.assert_allclose(
        back, hill(), rtol=0, atol=TOLERANCE if kind == "compressed" else 1e-4
    )
    assert (back.name, back.attrs) == ("height", hill().attrs)
