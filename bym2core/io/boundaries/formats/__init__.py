"""One reader for each boundary format. GDAL sees only checked copies, under names of our own."""
