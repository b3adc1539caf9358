"""Users' files to clean arrays. Every quirk of a source ends here."""

from ..read_options import ReadOptions
from .build import ingest
from .previews import preview

__all__ = ["ReadOptions", "ingest", "preview"]
