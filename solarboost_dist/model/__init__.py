"""The mathematics of SolarBoost. Arrays in, arrays out: no files and no cluster.

Start with `algorithm`. docs/method.md explains the method, and docs/architecture.md the words.
"""
