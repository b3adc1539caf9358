"""From weather services to a store.

A `Service` gives runs at chosen points. `fetcher` works out which the store lacks, and `receiving` hands
them to ingestion, which treats each as it would a file.
"""

from .command import fetch

__all__ = ["fetch"]
