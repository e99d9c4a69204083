"""All that the command prints. A user's text stays text: no markup, no control codes."""

from __future__ import annotations

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stderr, suppress
from typing import Any

import click

from hexarray.io.messages import printable

_LONGEST_MESSAGE = 900

# The library's messages name its Python calls and arguments.
_FLAGS = (
    "level|mode|orbit|crs|sigma|spacing|resolution|tolerance|correlation|variable|select|region|"
    "nodata|resampling|raster|freq|grid|bounds|reject|exposure|noise"
)
_IN_COMMAND_TERMS = {
    r"hexarray\.list_banks\(\)": "'hexarray banks'",
    r"hexarray\.verify": "'hexarray verify'",
    r"hexarray\.waverec": "'hexarray reconstruct'",
    r"(overwrite|raster|mean|xdggs|append)=True": r"--\1",
    r"(max|domain)_(distance|where)=": r"--\1-\2 ",
    r"a mask as where=": "--domain",
    r"select=\{'(.*?)': '(.*?)'\}": r"--select \1=\2",
    r"decimal='\.'": "--decimal point",
    r"decimal=','": "--decimal comma",
    rf"({_FLAGS}|decimal)=(?=[\s,:;]|\.?$|\. )": r"--\1",
    rf"({_FLAGS})=": r"--\1 ",
    r"(cell|x|y|time)=(?=[\s,:;]|\.?$|\. )": r"--\1-column",
    r"h3_resolution=": "--h3-resolution ",
    r"wavelet_levels=?": "--level ",
}


def say(line: object = "") -> None:
    """Print a line of the result."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    click.echo(printable(line).encode(encoding, "backslashreplace").decode(encoding))


def say_table(rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, which stay whole in a pipe however long they are."""
    from rich.cells import cell_len, set_cell_size

    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        say("  ".join(map(set_cell_size, row, widths)).rstrip())


def complain(severity: str, message: str) -> None:
    """Print one line on standard error."""
    line = printable(re.sub(r"\s*\n\s*", " ", message).strip())
    if len(line) > _LONGEST_MESSAGE:
        line = f"{line[: _LONGEST_MESSAGE // 2]} ... {line[-_LONGEST_MESSAGE // 2 :]}"
    with suppress(OSError):
        print(f"hexarray: {severity}: {line}", file=sys.stderr, flush=True)


def explained(error: BaseException) -> str:
    """What went wrong, in words that need no traceback."""
    if isinstance(error, click.ClickException):
        context = getattr(error, "ctx", None)
        more = f" See '{context.command_path} --help'." if context else ""
        return error.format_message().removesuffix(".") + "." + more
    if isinstance(error, MemoryError):
        return "out of memory: take a part with --region, or use a cluster with --scheduler"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}" if error.filename else error.strerror
    message = str(error)
    if isinstance(error, ValueError | TypeError | OSError | ImportError) and message:
        return _in_command_terms(message)
    return f"{type(error).__name__}: {message} (HEXARRAY_DEBUG=1 shows where)"


def _in_command_terms(message: str) -> str:
    for pattern, replacement in _IN_COMMAND_TERMS.items():
        message = re.sub(rf"(?<=\s){pattern}", replacement, f" {message}")[1:]
    return message


@contextmanager
def own_messages(*, only: bool) -> Iterator[None]:
    """Show each warning once, as one line; and if `only`, nothing that libraries print."""
    seen: set[str] = set()

    def show(message: Any, *details: Any, **more: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            complain("warning", _in_command_terms(str(message)))

    with warnings.catch_warnings(), ExitStack() as stack:
        warnings.showwarning = show
        if only:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            warnings.filterwarnings("ignore", module="rasterio|distributed|zarr")
            stack.callback(logging.disable, logging.root.manager.disable)
            logging.disable()
            if sys.stderr is sys.__stderr__ and sys.stderr is not None:
                stack.enter_context(_without_native_messages())
        yield


@contextmanager
def _without_native_messages() -> Iterator[None]:
    """Silence libtiff and HDF5, which print their own account of an error to the descriptor."""
    encoding = sys.stderr.encoding
    with (
        open(os.dup(2), "w", encoding=encoding, errors="backslashreplace") as ours,  # noqa: PTH123
        open(os.devnull, "w") as nowhere,  # noqa: PTH123
        redirect_stderr(ours),
    ):
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(ours.fileno(), 2)
