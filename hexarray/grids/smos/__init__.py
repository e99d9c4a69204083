"""SMOS Level 2 products, as globes."""

from hexarray.grids.smos.opening import open_smos

__all__ = ["open_smos"]
