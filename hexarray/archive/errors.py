"""The error of an archive that cannot be trusted."""


class ArchiveError(OSError, ValueError):
    """An archive is damaged, unfinished, replaced since it was opened, or of an unknown version."""
