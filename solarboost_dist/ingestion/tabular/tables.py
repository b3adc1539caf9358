"""A table in any container, as a header and batches of cells indexed by their line numbers."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import names, streams
from solarboost_dist.options.reading import ReadOptions
from solarboost_dist.storage import Location, PathLike

from . import headers, sheets, text
from .date_text import DATE_LIKE
from .headers import NUMBER_LIKE

log = logging.getLogger(__name__)
TableLike: TypeAlias = PathLike | pd.DataFrame
MAX_COLUMNS = 20_000
# Power and capacity are read whole; weather is streamed.
MAX_ROWS, MAX_CELLS, MAX_BYTES = 20_000_000, 200_000_000, 2**31
BATCH_CELLS = 1_000_000
SAMPLE_ROWS = 300
TOTAL_LIKE = r"(?i)(grand )?(total|subtotal|sum|summe|gesamt|合计|总计|小计|全省|合計):?"


class Table:
    """Columns are addressed by position. Titles above the header and notes below the data are set aside."""

    def __init__(
        self, source: TableLike, options: ReadOptions, sheet: str | None = None, streamed: bool = False
    ) -> None:
        self.options, self.title, self.separator, self.place = options, "", "", "line"
        self.streamed, self.notes = streamed, ""
        self._frame: pd.DataFrame | None = None
        self._key: int | None = None
        if isinstance(source, pd.DataFrame):
            self.name, self._kind, self.place = "the data frame", "frame", "row"
            plain_index = source.index.names == [None] and not isinstance(source.index, pd.DatetimeIndex)
            self._frame = source.reset_index(drop=plain_index)
            self.header = [str(name) for name in self._frame.columns]
        else:
            self._where = Location.of(source)
            self.name, (self._kind, packed) = str(self._where), streams.identify(self._where)
            if self._kind not in ("text", "parquet", "xlsx", "xls") or (packed and self._kind != "text"):
                kind = f"a packed {self._kind} file" if packed else f"a {self._kind} file"
                raise self.error(f"is {kind}, not a table (CSV, Excel or Parquet)")
            self._open(sheet, streamed)
        if len(self.header) > MAX_COLUMNS:
            raise self.error(f"has {len(self.header):,} columns, past the limit of {MAX_COLUMNS:,}")

    def error(self, message: str, line: object = None, column: int | None = None) -> SolarBoostError:
        place = [f"{self.place} {line}"] * (line is not None)
        place += [] if column is None else [f"column {self.header[column]!r}"]
        return SolarBoostError(f"{self.name}: {', '.join(place)}{': ' * bool(place)}{message}")

    def say(self, message: str, level: int = logging.INFO) -> None:
        log.log(level, "%s: %s", self.name.rsplit("/", 1)[-1], message)

    def find(self, wanted: str, option: str) -> int:
        """The column that the user means."""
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
        """The column given for a role, else the one whose heading says so."""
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
        if (column := self.role(role)) is None:
            raise self.error(f"has no {role!r} column; its columns are {some(self.header, 25)}")
        return column

    def whole(self) -> pd.DataFrame:
        parts, rows = [], 0
        for part in self.batches():
            rows += len(part)
            if rows > MAX_ROWS or rows * len(self.header) > MAX_CELLS:
                raise self.error(f"is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells; split it")
            parts.append(part)
        return pd.concat(parts)

    def batches(self) -> Iterator[pd.DataFrame]:
        empty = True
        for batch in (
            self._typed() if self._kind in ("frame", "parquet") else self._without_notes(self._cells())
        ):
            if len(batch):
                empty = False
                yield batch
        if empty:
            raise self.error("has a header but no rows")

    def _open(self, sheet: str | None, streamed: bool) -> None:
        if self._kind == "parquet":
            self.place = "row"
            self.header = [str(name) for name in next(self._parquet(schema=True))]
        elif self._kind == "text":
            limits = (streams.MAX_UNPACKED, 2**40) if streamed else (MAX_BYTES, MAX_ROWS)
            self._encoding = text.survey(self._where, self.options.encoding, *limits)
            sample = next(text.blocks(self._where, self._encoding, 2**19), "")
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
        rows = list(islice(((n, row) for n, row in numbered if any(row)), SAMPLE_ROWS))
        if not rows:
            raise self.error("is empty")
        if (widest := max(len(row) for _, row in rows)) > MAX_COLUMNS:
            raise self.error(f"has {widest:,} columns, past the limit of {MAX_COLUMNS:,}")
        at, start, self._key, self._pattern = headers.locate([row for _, row in rows])
        if start == 0:
            raise self.error(
                "has no header: add a first row that names the columns, such as time,power", rows[0][0]
            )
        self._header_line, self.header = rows[at][0], list(rows[at][1])
        self.header[0] = self.header[0].lstrip("# ")
        self.title = "\n".join(" ".join(filter(None, row)) for _, row in rows[:at])
        self._first_line = self._header_line + 1
        for line, row in rows[at + 1 : start]:  # A row of units, or a rule.
            # Without dates, a row with a name is data whose number is missing or mistyped.
            if any(NUMBER_LIKE.match(cell) for cell in row) or (not self._dated and row[0].strip("-=")):
                break
            self._first_line = line + 1
            for i, cell in enumerate(row[: len(self.header)]):
                self.header[i] += f" [{cell.strip('[]()')}]" if cell.strip("-=") else ""
        if len(self.header) < 2:
            raise self.error("has only one column; if its fields are separated otherwise, give --separator")
        self._raw_header = dict(enumerate(rows[at][1]))

    @property
    def _dated(self) -> bool:
        return self._key is not None and self._pattern is DATE_LIKE

    def _cells(self) -> Iterator[pd.DataFrame]:
        if self._kind != "text":
            rows = (
                r for r in sheets.sheet_rows(self._where, self._kind, self._sheet) if r[0] >= self._first_line
            )
            while batch := list(islice(rows, max(1, BATCH_CELLS // len(self.header)))):
                yield self._framed(batch)
            return
        line = 1
        for block in text.blocks(self._where, self._encoding):
            lines = block.count("\n")
            skip = max(0, self._first_line - line)
            if block := "".join(block.split("\n", skip)[skip:]):
                frame = text.regular(block, self.separator, len(self.header), line + skip)
                if frame is None:
                    found = list(text.rows(self._where, block, self.separator, line + skip))
                    last = found[-1][1]
                    cut = not block.endswith("\n") and len(last) < max(len(row) for _, row in found[-3:])
                    if cut and last and last[0][:1].isdigit():
                        raise self.error(
                            "the file ends in the middle of this row; it seems cut short", found[-1][0]
                        )
                    frame = self._framed(found)
                yield frame
            line += lines

    def _framed(self, rows: list[tuple[int, list[str]]]) -> pd.DataFrame:
        width = len(self.header)
        for line, row in rows:
            if (
                any(row[width:])
                and self._key is not None
                and self._pattern.match(row[self._key])
                and self.separator
            ):
                raise self.error(
                    f"has {len(row)} fields, but the header has {width}; is a decimal comma unquoted?", line
                )
        padded = [row[:width] + [""] * (width - len(row)) for _, row in rows]
        return pd.DataFrame(padded, [line for line, _ in rows], range(width), "string[pyarrow]")

    def _without_notes(self, batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Drop empty rows, comments, totals, repeated headers, and whatever follows the last row of data."""
        waiting = None
        for batch in batches:
            if self._key is None:
                yield batch[(batch != "").any(axis=1)]
                continue
            if not self._dated:
                batch = batch[~batch[0].str.fullmatch(TOTAL_LIKE)]
            codes, cells = pd.factorize(batch[self._key])
            data = np.array([bool(self._pattern.match(cell)) for cell in cells.tolist()], bool)[codes]
            other = batch[~data]
            repeated = other[self._key] == self._raw_header.get(self._key)
            other = other[(other != "").any(axis=1) & ~other[0].str.startswith("#") & ~repeated.fillna(False)]
            # A cell that starts with a digit is a date gone wrong rather than a note.
            damaged = other.index[other[self._key].str.fullmatch(r"\d[-\d/.:TZ+ ]{3,}.{0,8}")]
            last = max(batch.index[data].max() if data.any() else -1, damaged.max() if len(damaged) else -1)
            inner = other[other.index <= last]
            if waiting is not None and last >= 0:
                inner, waiting = pd.concat([waiting, inner]), None
            inner = inner[((inner != "").sum(axis=1) > 1) | inner.index.isin(damaged)]
            if (other.index > last).any():
                waiting = pd.concat([waiting, other[other.index > last]]).head(1000)
            # Rows that are neither data nor notes go on, so that the reader of their cells names the fault.
            yield pd.concat([batch[data], inner]).sort_index() if len(inner) else batch[data]
        if waiting is not None:
            if len(waiting) > 50:
                raise self.error(
                    f"cannot read {waiting[self._key].iloc[0]!r} as the rows above",
                    waiting.index[0],
                    self._key,
                )
            self.notes = "\n".join(" ".join(filter(None, row)) for row in waiting.to_numpy())
            self.say(f"{len(waiting)} rows of notes from {self.place} {waiting.index[0]} on are not data")

    def _parquet(self, schema: bool = False) -> Iterator:
        import pyarrow as pa
        import pyarrow.parquet as pq

        with streams.opened(self._where, unpack=False) as file:
            try:
                parquet = pq.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
                if schema:
                    yield parquet.schema_arrow.names
                for batch in parquet.iter_batches(max(1, BATCH_CELLS // len(parquet.schema_arrow.names))):
                    yield batch.to_pandas(ignore_metadata=True)
            except pa.ArrowException as error:
                raise self.error(f"is cut short or damaged ({error})") from error

    def _typed(self) -> Iterator[pd.DataFrame]:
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


def labels(table: Table, cells: pd.DataFrame, column: int) -> tuple[np.ndarray, list[str]]:
    """A column of names as codes and their distinct texts."""
    codes, found = pd.factorize(cells[column])
    texts = [re.sub(r"^'(?=[=+\-@])|(?<=\d)e0$", "", str(name)) for name in found.tolist()]
    blank = (codes < 0) | np.array([not name for name in texts] + [False])[codes]
    if blank.any():
        raise table.error("is empty", cells.index[blank][0], column)
    return codes, texts
