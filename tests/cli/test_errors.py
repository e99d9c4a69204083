"""An error is one line, and nothing on disk is harmed."""

import errno
import io
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import hexarray as hx
from hexarray.cli import main, running

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and limits")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoize image.zarr", "No such command"),
        ("denoise image.zarr", "Missing option '-o'"),
        ("denoise absent.nc -o o.nc", "absent.nc"),
        ("denoise image.zarr -o o.docx", ".zarr, .nc, .tif"),
        ("denoise image.zarr -o absent/o.nc", "cannot write in the folder"),
        ("denoise image.zarr --sigma -1 -o o.nc", "at least 0"),
        ("denoise image.zarr --sigma 0,5 -o o.nc", "such as 0.5"),
        ("denoise image.zarr --sigma noise -o o.nc", "no variable 'noise'. It has 'height'"),
        ("denoise image.zarr -w hex-har -o o.nc", "'hex-haar'"),
        ("denoise days.zarr -o o.png", "--select time=2024-01-01"),
        ("plot days.zarr --select time=2025 -o o.png", "they run from 2024-01-01"),
        ("plot image.zarr --cmap viridos -o o.png", "viridis"),
        ("decompose image.zarr -o o.tif", "cannot hold a tree"),
        ("compress image.zarr -t nan -o o.zarr", "not a number"),
        ("reconstruct image.zarr -o o.nc", "holds no coefficients"),
        ("convert image.zarr --region 1,2,3 -o o.nc", "XMIN,YMIN,XMAX,YMAX"),
        ("convert image.zarr --region 1,2,3,4 -o o.nc", "no cell"),
        ("convert image.zarr --spacing 3 -o o.nc", "--spacing is for rasters"),
        ("convert image.zarr --orbit ascending -o o.nc", "SMOS"),
        ("convert image.zarr --crs nowhere -o o.nc", "names no CRS"),
        ("convert image.zarr --resolution 1e-9 -o o.tif", "resolution"),
        ("edges image.zarr --level 2 -o o.nc", "--level is not an option"),
        ("demo image.zarr", "not a SMOS product"),
    ],
)
def test_refusals(refused, days, line, cause):
    assert cause in refused(line)


@pytest.mark.parametrize("suffix", ["nc", "tif", "png", "parquet", "zip", "zarr", "xyzzy"])
def test_files_that_are_not_what_they_claim(refused, suffix):
    Path(f"in.{suffix}").write_bytes(bytes(range(256)))
    message = refused(f"info in.{suffix}")
    assert f"in.{suffix}" in message
    assert "HEXARRAY_DEBUG" not in message


def test_several_candidates_are_named(refused, image):
    xr.Dataset({"rain": image, "snow": image}).to_netcdf("both.nc")
    assert "'rain', 'snow' with --variable" in refused("denoise both.nc -o out.nc")


def test_a_tree_is_no_raster(run, refused, image):
    run("decompose image.zarr -o coeffs.zarr")
    assert "hexarray reconstruct" in refused("convert coeffs.zarr -o out.tif")


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv", "tif"])
def test_an_output_is_replaced_only_when_asked_and_may_be_the_input(run, refused, days, suffix):
    run(f"convert days.zarr -o own.{suffix}")
    assert "--overwrite" in refused(f"convert absent.nc -o own.{suffix}")
    run(f"convert own.{suffix} --mean -o expected.zarr")
    run(f"convert own.{suffix} --mean -o own.{suffix} --overwrite")
    run(f"convert own.{suffix} -o found.zarr")
    found, expected = (float(hx.open(f"{name}.zarr").mean()) for name in ("found", "expected"))
    assert found == pytest.approx(expected, rel=0.01)
    assert hx.open("found.zarr").ndim == 2


@pytest.mark.parametrize("name", ["mine.zarr", "mine.nc"])
def test_a_folder_of_the_user_is_never_replaced(refused, image, name):
    Path(name).mkdir()
    Path(name, "thesis.txt").touch()
    assert "never replaced" in refused(f"convert image.zarr -o {name} --overwrite")


@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv", "tif", "png"])
def test_an_error_in_a_task_keeps_the_old_output(run, refused, image, suffix):
    run(f"convert image.zarr -o old.{suffix}")
    files = [file for file in Path().rglob("*") if file.is_file() and "old" in file.parts[0]]
    before = [file.read_bytes() for file in files]
    Path("image.zarr/height/c/0/0").write_bytes(b"damaged")
    assert "checksum" in refused(f"convert image.zarr -o old.{suffix} --overwrite")
    assert [file.read_bytes() for file in files] == before


def test_an_unreadable_folder(refused, monkeypatch):
    def denied(path):
        raise PermissionError(errno.EACCES, "Permission denied", str(path))

    Path("passes").mkdir()
    monkeypatch.setattr(Path, "iterdir", denied)
    assert "passes: Permission denied" in refused("info passes")


@posix
@pytest.mark.parametrize("suffix", ["nc", "zarr", "csv", "parquet", "tif", "png"])
def test_no_room_for_the_output(run, refused, image, suffix):
    import resource

    run(f"convert image.zarr -o warm.{suffix}")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        message = refused(f"convert image.zarr -o out.{suffix}")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"out.{suffix}" in message


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("pyarrow", "-o out.parquet", "parquet"),
        ("rioxarray", "-o out.tif", "geo"),
        ("distributed", "-o out.nc --scheduler tcp://127.0.0.1:1", "distributed"),
    ],
)
def test_a_missing_extra_names_its_command(refused, image, monkeypatch, module, line, extra):
    monkeypatch.setitem(sys.modules, module, None)
    message = refused(f"convert image.zarr {line}")
    assert f"[{extra}]" in message.partition("-m pip install")[2]


def test_user_text_stays_text(run, refused, image):
    name = "[bold]a\x1b[2J\nb"
    hx.save(image.rename(name).assign_attrs(units="\x07"), "named.zarr")
    for said in (run("info named.zarr").out, refused("info", "named.zarr", "-v", "other")):
        assert "[bold]a\\x1b[2J\\nb" in said
        assert not {"\x1b", "\x07"} & set(said)
    assert "\x1b" not in refused("info", "\x1b]0;title\x07.nc")


def test_the_bar_is_for_a_terminal_only(run, image, monkeypatch):
    assert run("convert image.zarr -o quiet.nc").err == ""
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    assert main(["convert", "image.zarr", "-o", "loud.nc"]) == 0
    assert "converting" in screen.getvalue()
    assert "100%" in screen.getvalue()


@posix
@pytest.mark.parametrize(("number", "suffix"), [(signal.SIGINT, "zarr"), (signal.SIGTERM, "nc")])
def test_a_signal_leaves_nothing(refused, image, monkeypatch, request, number, suffix):
    # A shell ignores SIGINT in its background jobs, and the command respects that.
    before = signal.signal(number, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(number, before))

    def stopping(block, block_id):
        if block_id == (1, 1):
            os.kill(os.getpid(), number)
            time.sleep(0.05)
        return block

    def slow(image, **settings):
        return image.copy(data=image.data.rechunk(8).map_blocks(stopping, meta=image.data._meta))

    monkeypatch.setattr("hexarray_skimage.exposure.enhance_wavelet", slow)
    assert f"stopped by {number.name}" in refused(f"enhance image.zarr -o out.{suffix}")


@posix
def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run(
        [sys.executable, "-m", "hexarray", "banks"],
        stdout=writing,
        stderr=subprocess.PIPE,
        check=False,
    )
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def test_a_scheduler_that_does_not_answer(refused, image, monkeypatch):
    monkeypatch.setattr(running, "_CONNECTION_SECONDS", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert "no dask scheduler" in refused(f"convert image.zarr -o o.nc --scheduler {address}")
