"""The one guard of memory, for every allocation that an argument can blow up."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

# Where the system does not say.
_ASSUMED_MEMORY = 2**36

# Less than this is never refused, which spares small calls the look at the limits.
_ALWAYS_FITS = 2**25


def require_memory(size: float, what: str, way_out: str) -> None:
    """Refuse, before it is allocated, `size` bytes that are more than half of the memory."""
    if size <= _ALWAYS_FITS:
        return
    memory, whose = min(_limits())
    if size > memory // 2:
        raise ValueError(
            f"{what} would take {_gibibytes(size)}, more than half of the {_gibibytes(memory)} of "
            f"memory that {whose}: {way_out}"
        )


def _gibibytes(size: float) -> str:
    return f"{size / 2**30:,.{int(size < 10 * 2**30)}f} GiB"


def _limits() -> Iterator[tuple[int, str]]:
    """Each limit on this process's memory, in bytes, and who sets it."""
    known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ())
    pages = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else _ASSUMED_MEMORY
    yield pages, "this computer has"
    yield from ((limit, "this container may use") for limit in control_group_limits())
    with suppress(ImportError):  # Windows has no such limits
        import resource

        for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - _in_use(field), 0), "ulimit leaves"


def _in_use(field: int) -> int:
    """The bytes that already count against a limit: libraries and threads map a gigabyte."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[field]) * os.sysconf("SC_PAGE_SIZE")
    return 0


@cache
def control_group_limits(root: Path = Path("/")) -> list[int]:
    """The limits of this process's control groups and of their ancestors, in version 1 or 2."""
    limits = []
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            folder, name = (
                ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            )
            group = Path(path.lstrip("/"))
            for ancestor in (group, *group.parents):
                with suppress(OSError, ValueError):  # no limit is written "max"
                    file = root / "sys/fs/cgroup" / folder / ancestor / name
                    limits.append(int(file.read_text()))
    return limits
