"""Weather in NetCDF, GRIB and Zarr."""
