"""One reader for each boundary format. GDAL opens only shapefiles and GeoPackages, and only after a check."""
