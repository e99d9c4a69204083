"""The guard of memory, and the test of the same place."""

import subprocess
import sys

import numpy as np
import pytest

import hexarray as hx
from hexarray import memory
from hexarray.place import require_same_place
from tests.globes import random_globe


@pytest.mark.parametrize(
    ("membership", "files", "limits"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "4000"}, [4000]),
        ("0::/", {"memory.max": "123"}, [123]),
        ("5:cpu:/x\n4:memory:/docker/x", {"memory/memory.limit_in_bytes": "77"}, [77]),
        ("0::/", {}, []),
    ],
)
def test_a_containers_limit_is_read(membership, files, limits, tmp_path):
    paths = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in paths.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.control_group_limits(tmp_path) == limits


def test_a_containers_limit_is_kept(monkeypatch):
    monkeypatch.setattr(memory, "control_group_limits", lambda: [2**30])
    memory.require_memory(2**29, "this", "stop")
    with pytest.raises(ValueError, match=r"0\.6 GiB.*1\.0 GiB.*container may use: stop"):
        memory.require_memory(0.6 * 2**30, "this", "stop")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the limit")
def test_ulimit_is_kept():
    code = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (2**32, 2**32))\n"
        "import hexarray as hx, numpy as np\n"
        "hx.swt(hx.from_axial(np.ones((50, 60))), level=10)"
    )
    failed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ulimit leaves: take fewer levels" in failed.stderr


def placed(crs):
    return hx.from_axial(np.ones((2, 2)), crs=crs)


def test_one_crs_in_other_words_is_the_same_place():
    require_same_place(placed("EPSG:32632"), placed("+proj=utm +zone=32 +datum=WGS84"))
    require_same_place(placed("EPSG:4326"), placed("EPSG:4326+3855"))
    require_same_place(placed("EPSG:4326"), placed("OGC:CRS84"))
    require_same_place(placed("EPSG:4326"), placed(None))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (placed("EPSG:32632"), placed("EPSG:32633"), "zone 32N.*zone 33N"),
        (placed("+proj=laea +lat_0=10"), placed("+proj=laea +lat_0=20"), "different CRSs"),
        (random_globe((2, 0)), random_globe((2, 0), projection="ISEA"), "different globes"),
        (random_globe((2, 2)), random_globe((8, 2)), r"edge \(2, 2\).*edge \(8, 2\)"),
        (random_globe((2, 2))[3], random_globe((2, 2))[4], r"different diamonds \[3, 4\]"),
    ],
)
def test_the_same_labels_elsewhere_are_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        require_same_place(first, second)
