"""Users' files to clean arrays. Every quirk of a source ends here."""

from solarboost_dist.options.reading import ReadOptions

from .build import ingest
from .previews import preview

__all__ = ["ReadOptions", "ingest", "preview"]
