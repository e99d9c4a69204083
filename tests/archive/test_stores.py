import os
import pickle
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest
import xarray as xr
from zarr.storage import FsspecStore, LocalStore, MemoryStore, WrapperStore, ZipStore

import hexarray as hx
from tests.archive.samples import assert_same, days, image
from tests.archive.spies import Folding, Keeping

STORES = {
    "text": str,
    "file URL": lambda path: f"file://{path}",
    "memory URL": lambda path: f"memory://{path}",
    "mapper": lambda path: fsspec.get_mapper(f"memory://{path}"),
    "local": LocalStore,
    "wrapped": lambda path: WrapperStore(LocalStore(path)),
    "memory": lambda path: MemoryStore(),
}


def live_a_life(store, **options):
    """Write, extend, check and replace."""
    hx.save(days(1, shape=(512, 6)).chunk(q=3), store, **options)
    hx.save(days(2, shape=(512, 6)), store, append_dim="time", **options)
    assert_same(hx.open(store, **options), days(1, 2, shape=(512, 6)))
    with pytest.raises(FileExistsError):
        hx.save(image(), store, **options)
    hx.save(hx.open(store, **options).isel(time=0) * 2, store, overwrite=True, **options)
    assert_same(hx.open(store, **options), days(1, shape=(512, 6)).isel(time=0) * 2)
    assert hx.verify(store, **options) == []


@pytest.mark.parametrize("kind", STORES)
def test_any_store(kind, tmp_path):
    live_a_life(STORES[kind](tmp_path / "a.zarr"))


@pytest.mark.filterwarnings("error")
def test_a_zip_file_is_written_once(tmp_path):
    with ZipStore(tmp_path / "a.zip", mode="w") as store:
        hx.save(image().chunk(20), store)
        with pytest.raises(PermissionError, match="only once"):
            hx.save(image(), store, overwrite=True)
    with ZipStore(tmp_path / "a.zip", mode="r") as store:
        assert_same(hx.open(store), image())
        with pytest.raises(PermissionError, match="read-only"):
            hx.save(image(), store, overwrite=True)


def test_an_open_archive_survives_a_pickle_and_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hx.save(image(), "a b.zarr")
    pickled = pickle.dumps(hx.open("a b.zarr"))
    monkeypatch.chdir(tmp_path.parent)
    assert_same(pickle.loads(pickled), image())


@pytest.fixture(scope="module")
def s3():
    """The options that reach a bucket of moto's server, on the loopback address."""
    from moto.server import ThreadedMotoServer

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        patch.delenv("AWS_PROFILE", raising=False)
        patch.setenv("no_proxy", "127.0.0.1")
        server = ThreadedMotoServer(ip_address="127.0.0.1", port=0, verbose=False)
        server.start()
        try:
            endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
            options = {"key": "dummy", "secret": "dummy", "endpoint_url": endpoint}
            options["client_kwargs"] = {"region_name": "eu-west-1"}
            fsspec.filesystem("s3", **options).mkdir("bucket")
            yield options
        finally:
            server.stop()


def test_s3(s3):
    live_a_life("s3://bucket/life.zarr", storage_options=s3)


def test_faults_on_s3(s3):
    def fail(block, block_id=None):
        if block_id == (1, 2):
            raise RuntimeError("no signal")
        return block

    url, bucket = "s3://bucket/a.zarr", fsspec.filesystem("s3", use_listings_cache=False, **s3)
    bucket.pipe(f"{url}.notes/thesis.txt", b"years of work")
    with pytest.raises(FileExistsError, match="not a hexarray archive"):
        hx.save(image(), f"{url}.notes", overwrite=True, storage_options=s3)

    data = image().chunk(20)
    hx.save(data, url, storage_options=s3)
    before = bucket.find("bucket")
    broken = data.copy(data=data.data.map_blocks(fail, meta=data.data._meta))
    with pytest.raises(RuntimeError, match="no signal"):
        hx.save(broken + 1, url, overwrite=True, storage_options=s3)
    assert bucket.find("bucket") == before
    xr.testing.assert_equal(xr.open_zarr(url, storage_options=s3)["height"], image())

    bucket.rm_file(f"{url}/height/c/0/0")
    bucket.pipe(f"{url}/height/c/0/1", b"")
    with pytest.raises(hx.ArchiveError, match="height/c/0/"):
        hx.open(url, storage_options=s3).compute()
    assert hx.verify(url, storage_options=s3) == [
        "height/c/0/0 is missing",
        "height/c/0/1 is damaged: its checksum is wrong",
    ]


def lean(seed):
    """Few keys, since each is a request."""
    return xr.Dataset({"depth [m]": ("x", [seed, 2.0]), "depth m": ("x", [3.0, seed])})


@pytest.mark.parametrize("kind", ["s3", "wrapped s3", "memory"])
def test_a_key_is_never_a_pattern(s3, kind):
    root, options = (f"s3://bucket/{kind[0]}", s3) if "s3" in kind else ("memory://patterns", {})
    files = fsspec.filesystem(root.partition(":")[0], use_listings_cache=False, **options)
    hx.save(lean(0), f"{root}/job1.zarr", storage_options=options)
    neighbour = files.find(f"{root}/job1.zarr")
    target = FsspecStore.from_url(f"{root}/job[1].zarr", options)
    target = WrapperStore(target) if "wrapped" in kind else target
    for seed in (1, 2):
        hx.save(lean(seed), target, overwrite=True)
    assert_same(hx.open(target), lean(2))
    assert files.find(f"{root}/job1.zarr") == neighbour
    assert len(files.find(f"{root}/job[1].zarr")) == len(neighbour)


def test_a_denied_delete_is_noticed():
    store = Keeping()
    with pytest.warns(RuntimeWarning, match="could not be deleted"):
        hx.save(days(1), store)
    with pytest.warns(RuntimeWarning, match="could not be deleted"):
        hx.save(days(2), store, append_dim="time")
    assert_same(hx.open(store), days(1, 2))
    with pytest.warns(RuntimeWarning, match="could not be deleted"):
        hx.save(days(3), store, overwrite=True)
    with pytest.raises(PermissionError, match="could not be deleted"):
        hx.save(days(4), store, overwrite=True)
    assert_same(hx.open(store), days(3))


@pytest.mark.parametrize(
    "data",
    [
        xr.Dataset({"T": image(), "t": image(seed=1)}),
        image().rename("Q"),
        xr.DataTree.from_dict({"a": xr.Dataset({"x": 1}), "A": xr.Dataset({"y": 2})}),
    ],
)
def test_names_that_a_disk_folds(data):
    exact, folding = {}, Folding()
    hx.save(data, exact)
    assert_same(hx.open(exact), data)
    with pytest.raises(ValueError, match="one name on this disk"):
        hx.save(data, folding)
    assert not folding.contents
    folding.contents.update({key.lower(): value for key, value in exact.items()})  # a copy
    assert "one name on this disk" in hx.verify(folding)[0]
    with pytest.raises(hx.ArchiveError, match="one name on this disk"):
        hx.open(folding)


def test_a_replacement_that_differs_in_case_alone_loses_nothing():
    store = Folding()
    hx.save(image().rename("T"), store)
    with pytest.raises(ValueError, match="T and t are one name"):
        hx.save(image(seed=1).rename("t"), store, overwrite=True)
    assert_same(hx.open(store), image().rename("T"))


@pytest.mark.parametrize("ranges", ["ignored", "refused"])
def test_a_web_server_that_knows_no_ranges(tmp_path, ranges):
    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if ranges == "refused" and "Range" in self.headers:
                return self.send_error(416)
            return super().do_GET()

        def log_message(self, *_):
            pass

    data = image((768, 6)).rename("50% of #1?")
    hx.save(data, tmp_path / "a.zarr")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}/a.zarr"
            assert_same(hx.open(url), data)
            assert hx.verify(url) == []
        finally:
            server.shutdown()


def test_a_url_in_a_path_makes_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="URL as a str"):
        hx.save(image(), Path("memory://bucket/a.zarr"))
    assert not list(tmp_path.iterdir())


def test_opening_a_zipped_archive_by_its_path_names_the_way(tmp_path):
    (tmp_path / "a.zip").touch()
    with pytest.raises(NotADirectoryError, match="ZipStore"):
        hx.open(tmp_path / "a.zip")
