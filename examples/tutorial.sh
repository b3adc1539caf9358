#!/bin/sh
# From a NetCDF forecast archive, a GeoJSON and an Excel export to tomorrow's report.
# Usage: sh examples/tutorial.sh FOLDER, on the files that sample_files.py wrote there.
# docs/tutorial.md explains each step.
set -eu
cd "$1"

solarboost preview --power export.xlsx --timezone Asia/Shanghai > readings.csv

solarboost ingest cities.zarr --weather 'runs/*.nc' --regions cities.geojson \
    --power export.xlsx --capacity register.csv --timezone Asia/Shanghai --delay 8h \
    --save-options job.toml

solarboost train cities.zarr cities.model
solarboost report cities.zarr cities.model --out report.html
