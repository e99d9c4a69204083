"""The ``hexarray`` command. Its options are the interface; these modules are private."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import Sequence

import click

from hexarray.cli import terminal
from hexarray.cli.commands import hexarray
from hexarray.io.signals import Interrupted, interruptible

__all__ = ["main"]

_CLOSED_PIPE = 128 + 13


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and give its exit status.

    With the environment variable ``HEXARRAY_DEBUG`` set, errors come with their tracebacks.

    Examples
    --------
    >>> main(["--version"])
    hexarray ...
    0
    """
    debugging = bool(os.environ.get("HEXARRAY_DEBUG"))
    try:
        with interruptible(), terminal.own_messages(only=not debugging):
            return _run(list(sys.argv[1:] if arguments is None else arguments))
    except BrokenPipeError:
        # Python flushes once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE
    except Interrupted as stop:
        terminal.complain("error", f"stopped by {signal.Signals(stop.number).name}")
        return 128 + stop.number
    except Exception as error:
        if debugging:
            raise
        terminal.complain("error", terminal.explained(error))
        return error.exit_code if isinstance(error, click.ClickException) else 1


def _run(arguments: list[str]) -> int:
    try:
        with hexarray.make_context("hexarray", arguments or ["--help"]) as context:
            hexarray.invoke(context)
    except click.exceptions.Exit as done:
        return done.exit_code
    return 0
