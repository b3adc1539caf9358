"""The mathematics of SolarBoost. It works on arrays, and knows nothing of files or of Dask.

Start with `algorithm`. docs/method.md explains the method, and docs/architecture.md the words.
"""
