"""The attrs by which a reader says what it has corrected in a file.

An archive that lacks them was written without the correction, which an append must not hide.
"""

#: Says how the values were corrected. They are never appended to values that were not.
CORRECTED_VALUES = "corrected_values"

#: Names the attrs that were corrected. An append corrects them in the archive too.
CORRECTED_ATTRS = "corrected_attrs"
