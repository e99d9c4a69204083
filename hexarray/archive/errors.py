"""The error of an archive that cannot be trusted."""


class ArchiveError(OSError, ValueError):
    """An archive is damaged, unfinished, replaced since it was opened, or of an unknown version."""


def damaged(store_name: str, fault: str) -> ArchiveError:
    """The error for one fault, with the way out."""
    return ArchiveError(
        f"in {store_name}, {fault}. hexarray.verify names all that is damaged; restore it from a "
        "copy, or save again"
    )
