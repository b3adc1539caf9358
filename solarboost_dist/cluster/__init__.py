"""Starting or reaching a Dask cluster, and waiting on it without hanging."""

from .connect import connect, run_tasks, using

__all__ = ["connect", "run_tasks", "using"]
