"""The Zarr layout. Nothing outside this package knows it; docs/formats.md describes it."""

from .layout import WINDOW_DAYS, Region, Segment
from .reader import Reader, Store
from .writer import Transaction, transaction, write_segment

__all__ = [
    "WINDOW_DAYS",
    "Reader",
    "Region",
    "Segment",
    "Store",
    "Transaction",
    "transaction",
    "write_segment",
]
