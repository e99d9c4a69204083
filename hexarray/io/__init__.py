"""Files and tables: the one way in, and the one way out.

Messages name Python's arguments, as in ``variable=``. The command turns those into its flags.
"""

from hexarray.io.reading import read
from hexarray.io.tables.frames import from_table
from hexarray.io.writing import write

__all__ = ["from_table", "read", "write"]
