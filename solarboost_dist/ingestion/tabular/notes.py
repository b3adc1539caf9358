"""Telling a table's data from the comments, totals and notes between and below its rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .date_text import DATE_LIKE
from .headers import Marker

# Matches the name of a row or a column that sums the others.
TOTAL_LIKE = r"(?i)(grand )?(total|subtotal|sum|summe|gesamt|合计|总计|小计|全省|合計):?"


class NoteFilter:
    """Takes a table's batches in order. Their cells are text, and their index is the line number."""

    def __init__(self, marker: Marker, heading: str | None) -> None:
        """`heading` is that of the marker's column, by which a repeated header is known."""
        self._marker, self._heading = marker, heading
        # The rows since the last row of data. If the table ends here, they are its notes.
        self.trailing: pd.DataFrame | None = None

    def data(self, batch: pd.DataFrame) -> pd.DataFrame:
        """The rows of data.

        Faulty rows among them stay, so that the reader of their cells names the fault.
        """
        column, pattern = self._marker
        if pattern is not DATE_LIKE:
            batch = batch[~batch[0].str.fullmatch(TOTAL_LIKE)]
        codes, cells = pd.factorize(batch[column])
        is_data = np.array([bool(pattern.match(cell)) for cell in cells.tolist()], bool)[codes]
        other = self._without_filler(batch[~is_data])
        # A cell that starts with a digit is a date gone wrong rather than a note.
        damaged = other.index[other[column].str.fullmatch(r"\d[-\d/.:TZ+ ]{3,}.{0,8}")]
        last = max(batch.index[is_data].max() if is_data.any() else -1, damaged.max() if len(damaged) else -1)
        inner = other[other.index <= last]
        if self.trailing is not None and last >= 0:
            inner, self.trailing = pd.concat([self.trailing, inner]), None
        # A row with a single cell is a note wherever it stands.
        faulty = inner[((inner != "").sum(axis=1) > 1) | inner.index.isin(damaged)]
        if (other.index > last).any():
            self.trailing = pd.concat([self.trailing, other[other.index > last]]).head(1000)
        return pd.concat([batch[is_data], faulty]).sort_index() if len(faulty) else batch[is_data]

    def _without_filler(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Without empty rows, comments and repeated headers."""
        repeated = rows[self._marker.column] == self._heading
        return rows[(rows != "").any(axis=1) & ~rows[0].str.startswith("#") & ~repeated.fillna(False)]
