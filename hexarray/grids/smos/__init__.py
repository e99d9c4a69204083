"""SMOS Level 2 products, as globes."""

from hexarray.grids.smos._open import open_smos

__all__ = ["open_smos"]
