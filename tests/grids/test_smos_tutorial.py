import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
import rioxarray

import hexarray as hx
from tests.mapping.fields import inside

PAGE = Path(__file__).parents[2] / "docs/tutorial-smos.md"


def blocks():
    """The page's code: the choice of files, the composite, the kriging and the export."""
    return re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)


def real_inputs(reference):
    """What takes the place of the page's first block."""
    mask = hx.read(
        reference / "data/other/Grid_Point_Mask_USGS.nc",
        variable="USGS_Land_Flag",
        like=hx.globe("SMOS"),
        resampling="nearest",
    )
    files = str(reference / "data/smos/l2_subset/*SMUDP2*")
    return {"hx": hx, "plt": plt, "files": files, "land": mask > 0}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_on_generated_passes():
    exec("".join(blocks()), page := {})
    truth = page["passes"]["True_Soil_Moisture"].mean("time").compute()
    day, filled = page["day"], page["filled"]
    noise, misses = day["mean"] - truth, filled["value"] - truth
    assert (noise / day["error"]).std() == pytest.approx(1, abs=0.02)
    assert misses.std() < 0.4 * noise.std()
    known = misses.notnull().values
    assert 0.92 < inside(misses.values[known], filled["error"].values[known]) < 0.99
    left_of_the_colour_bars = plt.imread("moisture.png")[:, :600, :3]
    assert (np.ptp(left_of_the_colour_bars, axis=-1) > 0.2).sum() > 1500


def test_on_real_passes(reference):
    exec("".join(blocks()[1:]), page := real_inputs(reference))
    assert page["daily"].sizes["time"] == 2
    assert (page["filled"]["value"].notnull() == page["land"]).all()
    with rioxarray.open_rasterio("product.nc", masked=True) as file:
        product = file.squeeze().load()
    assert product.rio.crs.to_epsg() == 6933
    # In metres: the Sahara at 10° E, 24° N, and the Atlantic at 30° W.
    desert, sea = (product.sel(x=x, y=2.98e6, method="nearest") for x in (0.965e6, -2.9e6))
    assert 0 < desert["value"] < 0.1
    assert 0 < desert["error"] < product["error"].max()
    assert sea["value"].isnull()
