"""Real grids, in and out."""
