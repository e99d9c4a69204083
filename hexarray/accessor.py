"""``image.hex``: what an image can do beyond a DataArray. The work is done elsewhere."""

from __future__ import annotations

import xarray as xr

from hexarray.image import lattice_of
from hexarray.lattice import Lattice


@xr.register_dataarray_accessor("hex")
class HexAccessor:
    """The methods under ``image.hex``."""

    def __init__(self, image: xr.DataArray) -> None:
        self._image = image

    @property
    def lattice(self) -> Lattice:
        """Where the cells lie.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_axial([[1.0]], spacing=15).hex.lattice.spacing
        15.0
        """
        return lattice_of(self._image)
