"""Between cells and shapes on the map: points, lines and polygons."""
