"""Outputs that appear whole or not at all, and replace nothing unasked."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from hexarray.archive.locations import as_store
from hexarray.archive.transaction import require_vacant
from hexarray.io.signals import uninterrupted
from hexarray.io.sources import is_archive

_NEARLY_FULL = 2**20

# GDAL keeps a CRS that the format cannot, statistics, overviews and masks beside a file, and
# prefers those to what is in it.
_SIDECARS = (".aux.xml", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr")


@contextmanager
def staged(name: str, *, overwrite: bool, append: bool = False) -> Iterator[str]:
    """Refuse an output that cannot be written, or give the place at which to write it.

    That is in a hidden folder beside it, so the output may well be an input.
    """
    is_store = name.rstrip("/").lower().endswith(".zarr")
    if append and overwrite:
        raise ValueError("either overwrite=True replaces an archive, or append=True extends it")
    if append and not is_store:
        raise ValueError(f"only a .zarr archive can grow, not {name}: leave out append=True")
    _require_free(name, is_store, overwrite or append)
    # An archive replaces itself safely.
    if "://" in name or (is_store and Path(name).is_dir()):
        yield name
        return
    path = Path(name).resolve()
    with ExitStack() as stack:
        with uninterrupted():
            folder = _folder_beside(path)
            stack.callback(_remove, folder)
        draft = folder / f"output{''.join(Path(name).suffixes[-2:]).lower()}"
        try:
            yield str(draft)
        except (OSError, RuntimeError) as error:
            # netCDF and GDAL report a full disk in words of their own.
            if shutil.disk_usage(folder).free < _NEARLY_FULL:
                raise OSError(f"cannot write {name}: the disk is full") from error
            cause = str(getattr(error, "strerror", None) or error).replace(str(draft), name)
            raise OSError(f"{name} was not written: {cause}") from error
        _require_free(name, is_store, overwrite)
        if path.exists():
            shutil.copymode(path, draft)
        with uninterrupted():
            draft.replace(path)
            for ending in _SIDECARS:
                _follow(Path(f"{draft}{ending}"), {Path(f"{one}{ending}") for one in (name, path)})


def _follow(sidecar: Path, places: set[Path]) -> None:
    """Put a new sidecar beside its file and any link to it, or remove those of the old file."""
    for place in places:
        if place.is_file():
            place.unlink()
        if sidecar.exists():
            shutil.copyfile(sidecar, place)


def _require_free(name: str, is_store: bool, overwrite: bool) -> None:
    path = Path(name)
    if "://" in name and not is_store:
        raise ValueError(f"only a .zarr archive can be written to a URL, not {name}")
    if path.exists() and (not path.is_dir() if is_store else not path.is_file()):
        what = "a folder" if path.is_dir() else "a file" if path.is_file() else "a device or a pipe"
        raise FileExistsError(f"{name} is {what}, which is never replaced: use another name")
    taken = is_archive(name) if is_store else path.exists()
    if is_store and not taken:
        require_vacant(as_store(name, None, writing=False))
    if taken and not overwrite:
        grow = ", append=True to add times to it" if is_store else ""
        raise FileExistsError(
            f"{name} exists: give overwrite=True to replace it{grow}, or another name"
        )
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{name} is read-only: use another name")


def _folder_beside(path: Path) -> Path:
    try:
        return Path(tempfile.mkdtemp(prefix=".hexarray-", suffix=".partial", dir=path.parent))
    except OSError as error:
        raise OSError(f"cannot write in the folder {path.parent}: {error.strerror}") from error


def _remove(folder: Path) -> None:
    with uninterrupted():
        shutil.rmtree(folder, ignore_errors=True)
