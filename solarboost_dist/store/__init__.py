"""The store: weather, readings and registers in Zarr. Nothing outside this package knows its layout."""

from .datasets import open_store
from .manifest import WINDOW_DAYS, Region, Segment
from .reader import SegmentReader, Store
from .writer import Transaction, transaction, write_segment

__all__ = [
    "WINDOW_DAYS",
    "Region",
    "Segment",
    "SegmentReader",
    "Store",
    "Transaction",
    "open_store",
    "transaction",
    "write_segment",
]
