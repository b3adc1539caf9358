"""The mathematics and the saved model: NumPy in, NumPy out, no Dask."""
