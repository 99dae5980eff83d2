"""Places: longitudes and latitudes, geometries, and their coordinate reference systems."""
