"""A table in any container, as a header and batches of cells indexed by their line numbers."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import containers, names
from solarboost_dist.ingestion.publishers import PUBLISHERS
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location, PathLike

from . import headers, sheets, text
from .date_text import DATE_LIKE
from .headers import NUMBER_LIKE, Marker
from .notes import NoteFilter
from .text_encoding import find_encoding

log = logging.getLogger(__name__)
TableLike: TypeAlias = PathLike | pd.DataFrame
MAX_COLUMNS = 20_000
# Power and capacity are read whole; weather is streamed.
MAX_ROWS, MAX_CELLS, MAX_BYTES = 20_000_000, 200_000_000, 2**31
BATCH_CELLS = 1_000_000
# The header is looked for in this many rows.
SAMPLE_ROWS = 300
# More rows than this below the data are not notes, but data that cannot be read.
MOST_NOTES = 50


class Table:
    """A CSV, workbook, Parquet file or data frame. Columns are addressed by position.

    Its `options` are the user's, completed by the publisher's if its headings are recognised.
    """

    def __init__(
        self, source: TableLike, options: ReadOptions, sheet: str | None = None, streamed: bool = False
    ) -> None:
        """A `streamed` table is read batch by batch, so the limits of `read_all` do not apply to it."""
        self.options, self.streamed = options, streamed
        # The text above the header and below the data, and what separates the fields of a text file.
        self.title = self.notes = self.separator = ""
        # What messages call a row.
        self.place = "line"
        self._frame: pd.DataFrame | None = None
        self._marker: Marker | None = None
        if isinstance(source, pd.DataFrame):
            self.name, self._kind, self.place = "the data frame", "frame", "row"
            plain_index = source.index.names == [None] and not isinstance(source.index, pd.DatetimeIndex)
            self._frame = source.reset_index(drop=plain_index)
            self.header = [str(name) for name in self._frame.columns]
        else:
            self._where = Location.of(source)
            self.name, (self._kind, packed) = str(self._where), containers.identify(self._where)
            if self._kind not in ("text", "parquet", "xlsx", "xls") or (packed and self._kind != "text"):
                kind = f"a packed {self._kind} file" if packed else f"a {self._kind} file"
                raise self.error(f"is {kind}, not a table (CSV, Excel or Parquet)")
            self._open(sheet, streamed)
        if len(self.header) > MAX_COLUMNS:
            raise self.error(f"has {len(self.header):,} columns, past the limit of {MAX_COLUMNS:,}")
        if publisher := next((p for p in PUBLISHERS if p.recognises(self.header)), None):
            self.say(f"has the headings of {publisher.name}, and is read as their files are")
            self.options = publisher.completed(options)

    def error(self, message: str, line: object = None, column: int | None = None) -> SolarBoostError:
        """An error to raise, which names the file, and the line and column if they are given."""
        place = [f"{self.place} {line}"] * (line is not None)
        place += [] if column is None else [f"column {self.header[column]!r}"]
        return SolarBoostError(f"{self.name}: {', '.join(place)}{': ' * bool(place)}{message}")

    def say(self, message: str, level: int = logging.INFO) -> None:
        """Log a decision about this file."""
        log.log(level, "%s: %s", self.name.rsplit("/", 1)[-1], message)

    def find(self, wanted: str, option: str) -> int:
        """The column that the user means by `wanted`: a heading, a number from 1, or a part of a heading.

        `option` is the flag that it came from, for the error message.
        """
        tests = (
            lambda h: h == wanted,
            lambda h: names.plain(h) == names.plain(wanted),
            lambda h: names.key(h) == names.key(wanted) != "" and not names.bracketed(wanted),
        )
        for test in tests:
            if found := [i for i, heading in enumerate(self.header) if test(heading)]:
                break
        else:
            if wanted.isdecimal() and 1 <= int(wanted) <= len(self.header):
                return int(wanted) - 1
            found = [
                i for i, heading in enumerate(self.header) if names.plain(wanted) in names.plain(heading)
            ]
        if len(found) != 1:
            problem = f"{len(found)} columns match" if found else "no column matches"
            raise self.error(f"{problem} {option} {wanted!r}; the columns are {some(self.header, 25)}")
        return found[0]

    def role(self, role: str, given: str | None = None, taken: Iterable[int | None] = ()) -> int | None:
        """The column that the user has `given` for a role of `names`, else the one whose heading says so.

        None if there is no such column among those not `taken`.
        """
        if given:
            return self.find(given, f"--{role}-column")
        found = [i for i, heading in enumerate(self.header) if names.is_a(heading, role) and i not in taken]
        exact = [i for i in found if names.key(self.header[i]) == role]
        if len(exact or found) > 1:
            raise self.error(
                f"both {some(self.header[i] for i in exact or found)} could be the {role}; keep or name one"
            )
        return next(iter(exact or found), None)

    def require(self, role: str) -> int:
        """`role`, for a column that must be there."""
        if (column := self.role(role)) is None:
            raise self.error(f"has no {role!r} column; its columns are {some(self.header, 25)}")
        return column

    def read_all(self) -> pd.DataFrame:
        """All `batches` as one."""
        parts, rows = [], 0
        for part in self.batches():
            rows += len(part)
            if rows > MAX_ROWS or rows * len(self.header) > MAX_CELLS:
                raise self.error(f"is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; split it")
            parts.append(part)
        return pd.concat(parts)

    def batches(self) -> Iterator[pd.DataFrame]:
        """The rows of data, some at a time. Columns are numbered from 0, and the index is the line number."""
        if self._kind in ("frame", "parquet"):
            batches = self._typed_batches()
        else:
            batches = self._without_notes(
                self._text_batches() if self._kind == "text" else self._sheet_batches()
            )
        empty = True
        for batch in filter(len, batches):
            empty = False
            yield batch
        if empty:
            raise self.error("has a header but no rows")

    def _open(self, sheet: str | None, streamed: bool) -> None:
        if self._kind == "parquet":
            self.place = "row"
            self.header = [str(name) for name in next(self._parquet(schema=True))]
        elif self._kind == "text":
            limits = (containers.MAX_UNPACKED, 2**40) if streamed else (MAX_BYTES, MAX_ROWS)
            self._encoding = find_encoding(self._where, self.options.encoding, *limits)
            sample = next(text.pieces(self._where, self._encoding, 2**19), "")
            self.separator = text.find_separator(sample, self.options.separator)
            self._find_header(text.rows(self._where, sample, self.separator, 1))
            self.say(
                f"encoding {self._encoding}, separator {self.separator!r}, header on line {self._header_line}"
            )
        else:
            self.place, self._sheet = "row", sheets.choose_sheet(self._where, self._kind, sheet)
            self._find_header(sheets.sheet_rows(self._where, self._kind, self._sheet))
            self.say(f"sheet {self._sheet!r}, header on row {self._header_line}")

    def _find_header(self, numbered: Iterator[tuple[int, list[str]]]) -> None:
        """Set `header` and `title`, and find the data. `numbered` gives each row's line number and cells."""
        sample = dict(islice(((line, row) for line, row in numbered if any(row)), SAMPLE_ROWS))
        lines, rows = list(sample), list(sample.values())
        if not rows:
            raise self.error("is empty")
        if (widest := max(map(len, rows))) > MAX_COLUMNS:
            raise self.error(f"has {widest:,} columns, past the limit of {MAX_COLUMNS:,}")
        head = headers.locate(rows)
        if head.first_data == 0:
            raise self.error(
                "has no header: add a first row that names the columns, such as time,power", lines[0]
            )
        self._marker, self._header_line, self.header = (
            head.marker,
            lines[head.header],
            list(rows[head.header]),
        )
        self._raw_header = dict(enumerate(self.header))
        self.header[0] = self.header[0].lstrip("# ")
        self.title = "\n".join(" ".join(filter(None, row)) for row in rows[: head.header])
        self._first_line = self._header_line + 1
        for line in lines[head.header + 1 : head.first_data]:
            if not self._take_as_units(sample[line]):
                break
            self._first_line = line + 1
        if len(self.header) < 2:
            raise self.error("has only one column; if its fields are separated otherwise, give --separator")

    def _take_as_units(self, row: list[str]) -> bool:
        """If a row below the header holds units or a ruled line, add it to the headings and return True."""
        dated = self._marker is not None and self._marker.pattern is DATE_LIKE
        # Without dates, a row with a name is data whose number is missing or mistyped.
        if any(NUMBER_LIKE.match(cell) for cell in row) or (not dated and row[0].strip("-=")):
            return False
        for i, cell in enumerate(row[: len(self.header)]):
            self.header[i] += f" [{cell.strip('[]()')}]" if cell.strip("-=") else ""
        return True

    def _sheet_batches(self) -> Iterator[pd.DataFrame]:
        everything = sheets.sheet_rows(self._where, self._kind, self._sheet)
        rows = ((line, row) for line, row in everything if line >= self._first_line)
        while batch := list(islice(rows, max(1, BATCH_CELLS // len(self.header)))):
            yield self._framed(batch)

    def _text_batches(self) -> Iterator[pd.DataFrame]:
        line = 1
        for piece in text.pieces(self._where, self._encoding):
            skip = max(0, self._first_line - line)
            if data := "".join(piece.split("\n", skip)[skip:]):
                frame = text.regular_rows(data, self.separator, len(self.header), line + skip)
                yield self._irregular_rows(data, line + skip) if frame is None else frame
            line += piece.count("\n")

    def _irregular_rows(self, piece: str, first_line: int) -> pd.DataFrame:
        rows = list(text.rows(self._where, piece, self.separator, first_line))
        last_line, last = rows[-1]
        cut_short = not piece.endswith("\n") and len(last) < max(len(row) for _, row in rows[-3:])
        if cut_short and last and last[0][:1].isdigit():
            raise self.error("the file ends in the middle of this row; it seems cut short", last_line)
        return self._framed(rows)

    def _framed(self, rows: list[tuple[int, list[str]]]) -> pd.DataFrame:
        """Rows with their line numbers as a batch, each cut or padded to the header's width."""
        width = len(self.header)
        for line, row in rows:
            if (
                any(row[width:])
                and self._marker is not None
                and self._marker.pattern.match(row[self._marker.column])
                and self.separator
            ):
                raise self.error(
                    f"has {len(row)} fields, but the header has {width}; is a decimal comma unquoted?", line
                )
        padded = [row[:width] + [""] * (width - len(row)) for _, row in rows]
        return pd.DataFrame(padded, [line for line, _ in rows], range(width), "string[pyarrow]")

    def _without_notes(self, batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Only the rows of data. Sets `notes` once the last batch has been read."""
        if self._marker is None:
            yield from (batch[(batch != "").any(axis=1)] for batch in batches)
            return
        column = self._marker.column
        notes = NoteFilter(self._marker, self._raw_header.get(column))
        yield from map(notes.data, batches)
        if (rows := notes.trailing) is None:
            return
        if len(rows) > MOST_NOTES:
            raise self.error(f"cannot read {rows[column].iloc[0]!r} as the rows above", rows.index[0], column)
        self.notes = "\n".join(" ".join(filter(None, row)) for row in rows.to_numpy())
        self.say(f"{len(rows)} rows of notes from {self.place} {rows.index[0]} on are not data")

    def _parquet(self, schema: bool = False) -> Iterator:
        """The file's batches. With `schema`, its columns' names come first."""
        import pyarrow as pa
        import pyarrow.parquet as pq

        with containers.opened(self._where, unpack=False) as file:
            try:
                parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
                if schema:
                    yield parquet.schema_arrow.names
                for batch in parquet.iter_batches(max(1, BATCH_CELLS // len(parquet.schema_arrow.names))):
                    yield batch.to_pandas(ignore_metadata=True)
            except pa.ArrowException as error:
                raise self.error(f"is cut short or damaged ({error})") from error

    def _typed_batches(self) -> Iterator[pd.DataFrame]:
        """Of Parquet or a data frame. Numbers and times keep their types, and all else becomes text."""
        row = 1
        for frame in self._parquet() if self._frame is None else [self._frame]:
            frame = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(
                pd.RangeIndex(row, row + len(frame))
            )
            row += len(frame)
            for column in frame:
                dtype = frame[column].dtype
                if not (pd.api.types.is_numeric_dtype(dtype) or pd.api.types.is_datetime64_any_dtype(dtype)):
                    frame[column] = frame[column].astype("string[pyarrow]").fillna("").str.strip()
            yield frame


class Labels(NamedTuple):
    """A column of names."""

    # For each row, its position in `texts`.
    codes: np.ndarray
    texts: list[str]


def labels(table: Table, cells: pd.DataFrame, column: int) -> Labels:
    """It is an error if a cell is empty."""
    codes, found = pd.factorize(cells[column])
    # Without the apostrophe that guards our own CSV, and the exponent that `sheets` gives to numbers.
    texts = [re.sub(r"^'(?=[=+\-@])|(?<=\d)e0$", "", str(name)) for name in found.tolist()]
    blank = (codes < 0) | np.array([not name for name in texts] + [False])[codes]
    if blank.any():
        raise table.error("is empty", cells.index[blank][0], column)
    return Labels(codes, texts)


def labels_if_any(table: Table, cells: pd.DataFrame, column: int | None) -> Labels:
    """`labels`; but without the column, every row has the empty name."""
    return Labels(np.zeros(len(cells), np.int64), [""]) if column is None else labels(table, cells, column)
