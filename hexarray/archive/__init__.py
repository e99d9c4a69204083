"""Archives: zarr stores with checksums, which a write replaces or extends all at once."""

from hexarray.archive.errors import ArchiveError
from hexarray.archive.read import open, verify
from hexarray.archive.write import save

__all__ = ["ArchiveError", "open", "save", "verify"]
