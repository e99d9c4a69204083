"""The parts of messages that quote a user's names and paths."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

# A shorter name may be a word of the message by chance.
_SHORTEST_TELLING_NAME = 5


def printable(text: object) -> str:
    r"""Text on one line, with anything that a terminal would act on spelled out.

    Examples
    --------
    >>> print(printable("a\x1b[2J\nb"))
    a\x1b[2J\nb
    """
    return "".join(one if one.isprintable() else ascii(one)[1:-1] for one in str(text))


def quoted(names: Iterable[object]) -> str:
    """Names in quotes, with commas between."""
    return ", ".join(f"{str(name)!r:.80}" for name in names)


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Make an error say which input it is about."""
    try:
        yield
    except (ValueError, TypeError, OSError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        if Path(path).name in cause and len(Path(path).name) >= _SHORTEST_TELLING_NAME:
            raise
        kind = type(error) if isinstance(error, FileNotFoundError | PermissionError) else ValueError
        raise kind(f"{path}: {cause}") from error
