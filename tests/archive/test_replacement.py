import shutil
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
from dask.callbacks import Callback
from zarr.storage import MemoryStore

import hexarray as hx
from tests.archive.samples import assert_same, files, image
from tests.archive.spies import Filling, Recording

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals, limits and locks")


def tiny(*times, value=1.0, name="a"):
    """So few keys that a fault can be tried at each."""
    data = xr.DataArray([[value, time] for time in times], {"time": list(times)}, ("time", "x"))
    return data.rename(name).chunk(time=2)


#: What is there, what is saved and how, and what is there afterwards.
WRITES = {
    "first": (None, tiny(1), {}, tiny(1)),
    "same nodes": (tiny(1, 2, 3), tiny(4, value=2), {"overwrite": True}, tiny(4, value=2)),
    "other nodes": (tiny(1), tiny(4, name="b"), {"overwrite": True}, tiny(4, name="b")),
    "append": (tiny(1, 2, 3), tiny(4, 5), {"append_dim": "time"}, tiny(1, 2, 3, 4, 5)),
}


def holding(data):
    contents = {}
    if data is not None:
        hx.save(data, contents)
    return contents


def chunks_in(contents):
    return {key for key in contents if not key.endswith(("zarr.json", "hexarray.pending"))}


def found_in(contents, *candidates):
    """Which candidate the store holds, for hexarray and for plain xarray alike."""
    if "zarr.json" not in contents:
        with pytest.raises(OSError, match=r"not finished|no archive"):
            hx.open(contents)
        assert any(candidate is None for candidate in candidates)
        return None
    opened = hx.open(contents).compute()
    assert hx.verify(contents) == []
    xr.testing.assert_equal(xr.open_zarr(MemoryStore(contents), chunks=None)[opened.name], opened)
    (match,) = [one for one in candidates if one is not None and one.identical(opened)]
    return match


@pytest.mark.parametrize("write", WRITES)
def test_a_kill_at_any_moment_leaves_the_old_or_the_new_and_the_next_save_tidies(write):
    old, data, how, new = WRITES[write]
    store = Recording(holding(old))
    hx.save(data, store, **how)
    outcomes = []
    for state in store.states:
        outcomes.append(found_in(state, old, new) is new)
        if outcomes[-1]:
            hx.save(tiny(9, name="z"), state, overwrite=True)
            assert {key.split("/")[0] for key in state} == {"zarr.json", "time", "z"}
        else:
            hx.save(data, state, **how)
            assert state.keys() == store.contents.keys()
            assert found_in(state, new) is new
    assert outcomes == sorted(outcomes)
    assert set(outcomes) == {False, True}


@pytest.mark.parametrize("write", WRITES)
def test_a_store_that_fills_up_at_any_moment(write):
    old, data, how, new = WRITES[write]
    before, failures = holding(old), 0
    for room in range(12):
        contents = dict(before)
        try:
            hx.save(data, Filling(contents, room), **how)
        except OSError:
            failures += 1
            assert chunks_in(contents) == chunks_in(before)
            assert found_in(contents, old) is old
        else:
            assert found_in(contents, new) is new
            break
    assert 3 < failures < 12


def test_failing_to_tidy_after_the_commit_is_only_a_warning():
    class Keeping(MemoryStore):
        async def delete(self, key):
            raise PermissionError(key)

    contents = holding(tiny(1))
    with pytest.warns(RuntimeWarning, match="is saved"):
        hx.save(tiny(2), Keeping(contents), overwrite=True)
    assert_same(hx.open(contents), tiny(2))


@pytest.mark.parametrize("write", WRITES)
def test_the_marker_is_written_last_and_one_failure_before_it_changes_nothing(write):
    class Failing(MemoryStore):
        async def set(self, key, value, byte_range=None):
            written.append(key)
            if len(written) == unlucky:
                raise OSError("no signal")
            await super().set(key, value)

    old, data, how, _ = WRITES[write]
    before, written, unlucky = holding(old), [], 0
    hx.save(data, Failing(dict(before)), **how)
    assert written[-1] == "zarr.json"
    for unlucky in range(len(written), 0, -1):  # noqa: B007
        contents, written = dict(before), []
        with pytest.raises(OSError, match="no signal"):
            hx.save(data, Failing(contents), **how)
        assert contents.keys() == before.keys()
        if old is not None:
            assert_same(hx.open(contents), old)


def test_a_failed_write_keeps_metadata_that_would_be_spelt_otherwise_now():
    data = tiny(1).assign_attrs(flags={7, 15, 23})  # the order of these changes in a new set
    contents = holding(data)
    with pytest.raises(TypeError, match="only text"):
        hx.save(tiny(2).astype(object), contents, overwrite=True)
    assert_same(hx.open(contents), data)


def test_new_chunks_never_take_the_keys_of_an_array_named_c():
    old = xr.DataTree.from_dict({"a": xr.Dataset({"c": ("x", [1.0, 2.0])})})
    contents = holding(old)
    hx.save(old, contents, overwrite=True)
    with pytest.raises(OSError, match="No space"):
        hx.save(xr.Dataset({"a": ("x", [3.0, 4.0])}), Filling(contents, 2), overwrite=True)
    assert_same(hx.open(contents), old)


FATAL = """
import os, resource, signal, sys
import numpy as np, hexarray as hx

def die(block, block_id=None):
    if block_id == (3, 0):
        os.kill(os.getpid(), signal.SIGKILL)
    return block

data = hx.from_axial(np.random.default_rng(0).random((200, 200))).rename("height").chunk(50)
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
try:
    hx.save(data, sys.argv[1], overwrite=True)
except OSError as error:
    print(error.strerror, flush=True)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
data.data = data.data.map_blocks(die, meta=data.data._meta)
hx.save(data, sys.argv[2], overwrite=True)
"""


@posix
def test_a_real_process_that_finds_no_room_and_is_then_killed(tmp_path):
    full, killed = tmp_path / "full", tmp_path / "killed"
    for folder in (full, killed):
        hx.save(image(), folder)
    before = files(full)
    run = subprocess.run([sys.executable, "-c", FATAL, full, killed], capture_output=True)
    assert (run.returncode, run.stdout.strip()) == (-signal.SIGKILL, b"File too large")
    assert files(full) == before
    assert files(killed).keys() > before.keys()
    assert_same(hx.open(killed), image())
    hx.save(image(seed=1), killed, overwrite=True)
    assert len(files(killed)) < len(before)
    assert_same(hx.open(killed), image(seed=1))


@pytest.mark.parametrize("existing", [False, True])
def test_an_interrupt_leaves_nothing_even_from_threads_that_run_on(existing, tmp_path):
    if existing:
        hx.save(image(), tmp_path / "a")
    before, started, over = files(tmp_path), threading.Event(), threading.Event()

    def interrupt(*_):
        raise KeyboardInterrupt

    def straggle(window):
        if window[0].start:
            started.set()
            over.wait(20)
        return image().values[window] if started.wait(20) else None

    values = hx.engine.readable_array(straggle, "slow", ((20, 20), (50,)), "float32")
    with ThreadPoolExecutor(2) as pool, dask.config.set(pool=pool):
        with Callback(posttask=interrupt), pytest.raises(KeyboardInterrupt):
            hx.save(image().copy(data=values), tmp_path / "a", overwrite=True)
        over.set()
    assert files(tmp_path) == before


def test_an_archive_can_be_replaced_by_what_is_computed_from_it(tmp_path):
    hx.save(image().chunk(16), tmp_path)
    hx.save(hx.open(tmp_path) + 1, tmp_path, overwrite=True)
    hx.save(hx.wavedec(hx.open(tmp_path), level=1), tmp_path, overwrite=True)
    hx.save(hx.waverec(hx.open(tmp_path)), tmp_path, overwrite=True)
    xr.testing.assert_allclose(hx.open(tmp_path), image() + 1, atol=1e-4)
    assert not (tmp_path / "level_1").exists()


@pytest.mark.parametrize("replacements", [1, 2, "anew"])
def test_an_array_that_was_opened_before_never_gives_the_new_values(replacements, tmp_path):
    hx.save(image(), tmp_path)
    stale = hx.open(tmp_path)
    if replacements == "anew":
        shutil.rmtree(tmp_path)
    for _ in range(2 if replacements == 2 else 1):
        hx.save(image(seed=1), tmp_path, overwrite=True)
    assert hx.open(tmp_path).data.name != stale.data.name
    with pytest.raises(hx.ArchiveError, match="replaced"):
        stale.compute()


def test_what_plain_xarray_opened_can_replace_its_archive(tmp_path):
    hx.save(hx.wavedec(image(), level=1), tmp_path)
    stale = hx.open(tmp_path)
    for _ in range(2):
        hx.save(xr.open_datatree(tmp_path, engine="zarr", chunks={}), tmp_path, overwrite=True)
    assert hx.open(tmp_path).attrs == stale.attrs
    xr.testing.assert_allclose(hx.waverec(hx.open(tmp_path)), image(), atol=1e-4)
    with pytest.raises(hx.ArchiveError, match="replaced"):
        stale.compute()


def test_an_archive_is_replaced_only_on_request(tmp_path):
    hx.save(image(), tmp_path)
    before = files(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        hx.save(image(seed=1), tmp_path)
    assert files(tmp_path) == before


@pytest.mark.parametrize("how", [{}, {"overwrite": True}, {"append_dim": "time"}])
def test_what_is_no_archive_is_never_replaced(how, tmp_path):
    (tmp_path / "papers").mkdir()
    (tmp_path / "papers" / "thesis.txt").write_text("years of work")
    image().to_zarr(tmp_path / "plain", consolidated=False)
    before = files(tmp_path)
    for target in ("papers", "plain", "papers/thesis.txt", "."):
        with pytest.raises(FileExistsError, match=r"not a hexarray archive|is a file"):
            hx.save(tiny(1), tmp_path / target, **how)
    assert files(tmp_path) == before


def test_a_users_files_inside_an_archive_outlast_it(tmp_path):
    hx.save(image(), tmp_path)
    (tmp_path / "height" / "notes.txt").write_text("mine")
    hx.save(tiny(1), tmp_path / "inner.zarr")
    hx.save(tiny(2), tmp_path, overwrite=True)
    with pytest.raises(FileExistsError, match="would be lost"):
        hx.save(tiny(3, name="inner.zarr"), tmp_path, overwrite=True)
    assert files(tmp_path / "height") == {"notes.txt": b"mine"}
    assert_same(hx.open(tmp_path / "inner.zarr"), tiny(1))


@pytest.mark.parametrize(
    ("in_folder", "words"),
    [pytest.param(True, "another save is writing", marks=posix), (False, "taken its place")],
)
def test_of_two_writers_one_fails(in_folder, words, tmp_path):
    store = tmp_path if in_folder else {}
    hx.save(tiny(1), store)

    def intrude(block):
        hx.save(tiny(3).compute(), store, overwrite=True)
        return block

    first = tiny(2).copy(data=tiny(2).data.map_blocks(intrude, meta=tiny(2).data._meta))
    with dask.config.set(scheduler="sync"), pytest.raises(OSError, match=words):
        hx.save(first, store, overwrite=True)
    assert_same(hx.open(store), tiny(1 if in_folder else 3))


def test_progress_callbacks_see_save_and_verify(tmp_path):
    tasks = []
    with Callback(posttask=lambda key, *_: tasks.append(key)):
        hx.save(image().chunk(10), tmp_path)
        saved = len(tasks)
        hx.verify(tmp_path)
    assert saved >= 20
    assert len(tasks) >= saved + 20
