import re
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import hexarray as hx
from hexarray.cli.demo import _free_names

PASS = "SM_OPER_MIR_SMUDP2_20240101T155136_20240101T164448_700_001_1.nc"


def figure(said, label):
    return float(re.search(rf"{label}\D+(\S+)", said)[1])


def test_the_demo_needs_no_extra_and_spares_strangers(run, folder, monkeypatch):
    for extra in ("h3", "pyproj", "rioxarray", "rasterio", "distributed"):
        monkeypatch.setitem(sys.modules, extra, None)
    Image.new("L", (1, 1)).save("hexarray-demo.png")
    stranger = Path("hexarray-demo.png").read_bytes()
    _, said, warned = run("demo")
    assert warned == ""
    assert figure(said, "error after") < figure(said, "error before") / 2
    assert figure(said, "reconstruction error") < 2e-5 * 1076
    ours = "hexarray-demo-2.zarr", "hexarray-demo-2.png"
    assert {path.name for path in folder.iterdir()} == {"hexarray-demo.png", *ours}
    assert Path("hexarray-demo.png").read_bytes() == stranger
    assert hx.verify(ours[0]) == []
    assert _free_names("hexarray-demo") == ours


def test_an_archive_of_the_user_is_not_the_demo_s(image):
    hx.save(hx.wavedec(image), "hexarray-demo.zarr")
    assert _free_names("hexarray-demo")[0] == "hexarray-demo-2.zarr"


def test_the_demo_on_a_real_pass(run, reference):
    said = run("demo", reference / "data/smos/l2_subset" / PASS).out
    assert "37,563" in said
    assert figure(said, "reconstruction error") < 2e-5
    with Image.open("hexarray-demo-smos.png") as picture:
        first_panel = np.asarray(picture.convert("HSV"))[:, : picture.width // 6]
    coloured_rows = (first_panel[..., 1] > 60).any(axis=1)
    assert coloured_rows.mean() > 0.7
