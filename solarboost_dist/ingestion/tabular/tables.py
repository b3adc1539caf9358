"""A table in any container, as a header and batches of cells indexed by their line numbers."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from solarboost_dist.errors import SolarBoostError, some
from solarboost_dist.ingestion import containers, names
from solarboost_dist.ingestion.publishers import PUBLISHERS
from solarboost_dist.options.reading import ReadOptions, flag
from solarboost_dist.storage import Location, PathLike

from . import facts, headers, json_tables, sheets, text
from .notes import NoteFilter
from .openings import Opening, date_above, read_opening
from .text_encoding import find_encoding

log = logging.getLogger(__name__)
TableLike: TypeAlias = PathLike | pd.DataFrame
MAX_COLUMNS = 20_000
# Power and capacity are read whole; weather is streamed.
MAX_ROWS, MAX_CELLS, MAX_BYTES = 20_000_000, 200_000_000, 2**31
BATCH_CELLS = 1_000_000
# A file's tables are looked for in this many rows.
SEARCHED_ROWS = 3000
# More rows than this below the data are not notes, but data that cannot be read.
MOST_NOTES = 50


class Table:
    """A CSV, workbook, JSON or Parquet file, or a data frame. Columns are addressed by position.

    Its `options` are the user's, completed by the publisher's if its headings are recognised.
    """

    def __init__(
        self, source: TableLike, options: ReadOptions, what: str | None = None, streamed: bool = False
    ) -> None:
        """`what` is "power" or "capacity" for those files, whose options can choose among several tables.

        A `streamed` table is read batch by batch, so the limits of `read_all` do not apply to it.
        """
        self.options, self.what, self.streamed = options, what, streamed
        self.header: list[str] = []
        # The text above the header and below the data, and what separates the fields of a text file.
        self.title = self.notes = self.separator = ""
        # What the head says, and that for each place if it lists some.
        self.facts: facts.Facts = {}
        self._places: Sequence[facts.Facts] = ()
        # The column that says which of those places a row is about.
        self.place_key: int | None = None
        # Once all is read: the line of each repeat of the header, and the caption above it.
        self.repeats: dict[int, str] = {}
        # What messages call a row.
        self.place = "line"
        self._frame: pd.DataFrame | None = None
        # Columns made from the head: each one's only value, or its values by `place_key`.
        self._added: list[str | dict[str, str]] = []
        # Whether runs of tabs are one separator, and how many fields a batch's ill-fitting lines have.
        self._aligned = False
        self._misfits: dict[int, int] = {}
        if isinstance(source, pd.DataFrame):
            self.name = source.attrs.get("label", "the data frame")
            plain_index = source.index.names == [None] and not isinstance(source.index, pd.DatetimeIndex)
            self._take_frame(source.reset_index(drop=plain_index))
        else:
            self._where = Location.of(source)
            self.name, (self._kind, packed) = str(self._where), containers.identify(self._where)
            if self._kind not in ("text", "parquet", "xlsx", "xls") or (packed and self._kind != "text"):
                kind = f"a packed {self._kind} file" if packed else f"a {self._kind} file"
                raise self.error(f"is {kind}, not a table (CSV, Excel, JSON or Parquet)")
            self._open()
        if len(self.header) > MAX_COLUMNS:
            raise self.error(f"has {len(self.header):,} columns, past the limit of {MAX_COLUMNS:,}")
        self._width = len(self.header)
        self.header = [facts.with_unit(heading, self.facts, self.title) for heading in self.header]
        # The zone that the head states beyond doubt.
        self.zone = facts.stated_zone(self.facts)
        if self._frame is None and self._kind != "parquet" and what != "capacity":
            self._add_date()
        self.publisher = next((p for p in PUBLISHERS if p.recognises([*self.header, *self.facts])), None)
        if self.publisher:
            self.say(f"has the headings of {self.publisher.name}, and is read as their files are")
            self.options = self.publisher.completed(options)

    def add_places(self) -> None:
        """Append the columns latitude and longitude, if only the head has those."""
        if any(names.is_a(h, "latitude") for h in self.header) or not (own := facts.coordinates(self.facts)):
            return
        keys = [names.key(heading) for heading in self.header[: self._width]]
        shared = [c for c, key in enumerate(keys) if self._places and key and key in self._places[0]]
        self.place_key = next(iter(shared), None)
        if len(self._places) < 2:
            self._add("latitude", own[0])
            self._add("longitude", own[1])
            return
        if self.place_key is None:
            raise self.error(f"lists {len(self._places)} places, but no column says which a row is about")
        by_key = {place.get(keys[self.place_key], ""): place for place in self._places}
        for i, heading in enumerate(("latitude", "longitude")):
            self._add(heading, {k: (facts.coordinates(place) or ("", ""))[i] for k, place in by_key.items()})
        offsets = {key: facts.stated_zone(place) or "" for key, place in by_key.items()}
        if len(set(offsets.values())) > 1:
            self._add("utc_offset", offsets)

    def _add_date(self) -> None:
        if date := date_above(self._opening, self.title):
            self.say(f"the date is {date}, from the title")
            self._add("date in the title", date)

    def _add(self, heading: str, values: str | dict[str, str]) -> None:
        self.header.append(heading)
        self._added.append(values)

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
            named = self.what and role in ("region", "meter", "multiplier")
            advice = f"name one with --{role}-column" if named else "keep only one"
            raise self.error(
                f"both {some(self.header[i] for i in exact or found)} could be the {role}; {advice}"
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
            for column, values in enumerate(self._added, self._width):
                own = values if isinstance(values, str) else batch[self.place_key].astype(str).map(values)
                batch = batch.copy(deep=False)
                batch[column] = pd.Series(own, batch.index, "string[pyarrow]").fillna("")
            yield batch
        if empty:
            raise self.error("has a header but no rows")

    def _open(self) -> None:
        if self._kind == "parquet":
            self.place = "row"
            self.header = [str(name) for name in next(self._parquet(schema=True))]
        elif self._kind != "text":
            option = {"power": "sheet", "capacity": "capacity_sheet"}.get(self.what or "")
            wanted = getattr(self.options, option) if option else None
            self.place = "row"
            self._sheet = sheets.choose_sheet(self._where, self._kind, wanted, option and flag(option))
            self._find_header(sheets.sheet_rows(self._where, self._kind, self._sheet))
            self.say(f"sheet {self._sheet!r}, header on row {self._opening.header_line}")
        elif (content := json_tables.load(self._where, self.options.encoding)) is not None:
            self._open_json(content)
        else:
            limits = (containers.MAX_UNPACKED, 2**40) if self.streamed else (MAX_BYTES, MAX_ROWS)
            self._encoding = find_encoding(self._where, self.options.encoding, *limits)
            sample = next(text.pieces(self._where, self._encoding, 2**19), "")
            self.separator = text.find_separator(sample, self.options.separator)
            self._find_header(text.rows(self._where, sample, self.separator, 1))
            line = self._opening.header_line
            self.say(f"encoding {self._encoding}, separator {self.separator!r}, header on line {line}")

    def _take_frame(self, frame: pd.DataFrame) -> None:
        self._kind, self.place, self._frame = "frame", "row", frame
        self.header = [
            " ".join(map(str, h)).strip() if isinstance(h, tuple) else str(h) for h in frame.columns
        ]

    def _open_json(self, content: object) -> None:
        try:
            found = [table for table in json_tables.tables(content) if table.frame.size]
        except (ValueError, RecursionError) as error:
            raise self.error(f"is JSON that cannot be read as a table: {error}") from None
        if not found:
            said = "; ".join(f"{k}: {v}" for k, v in json_tables.described(content, ()).items())
            raise self.error(
                f"is JSON without a table whose columns have names{f' ({said[:200]})' * bool(said)}"
            )
        if self.what and len(found) > 1 and len({tuple(table.frame) for table in found}) == 1:
            found = [json_tables.stacked(found)]
        best = max(found, key=lambda table: (self._is_wanted(list(map(str, table.frame))), len(table.frame)))
        self._take_frame(best.frame)
        self.separator, self._places = ",", best.places  # So that a point is a decimal mark.
        self.facts = json_tables.described(content, best.path) | (best.places[0] if best.places else {})
        self.title = "\n".join(f"{label}: {value}" for label, value in self.facts.items())
        self.say(f"JSON, with {len(best.frame):,} rows under {'.'.join(best.path) or 'its top'!r}")
        if others := [".".join(table.path) for table in found if table is not best]:
            self.say(f"its other tables are left out: {some(others)}", logging.WARNING)

    def _is_wanted(self, header: list[str]) -> tuple[bool, bool]:
        """To choose among a file's tables: whether it has the column that is asked for, or a solar one."""
        given = {"power": self.options.power_column, "capacity": [self.options.capacity_column]}
        asked = [names.plain(n) for n in given.get(self.what or "", ()) if n and not n.isdecimal()]
        role = "solar" if self.what == "power" else self.what or ""
        return any(n in names.plain(h) for n in asked for h in header), any(
            names.is_a(h, role) for h in header
        )

    def _find_header(self, numbered: Iterator[tuple[int, list[str]]]) -> None:
        """Set `header`, `title` and `facts`, and find the data. `numbered` gives each line and its cells."""
        rows = dict(islice(((line, row) for line, row in numbered if any(row)), SEARCHED_ROWS))
        if not rows:
            raise self.error("is empty")
        if (widest := max(map(len, rows.values()))) > MAX_COLUMNS:
            raise self.error(f"has {widest:,} columns, past the limit of {MAX_COLUMNS:,}")
        opening = read_opening(rows, self._is_wanted)
        if opening and self.separator == "\t" and headers.is_aligned_by_tabs(opening.written, opening.sample):
            self._aligned = True
            opening = read_opening({n: list(filter(None, row)) for n, row in rows.items()}, self._is_wanted)
        if opening is None:
            raise self.error(
                "has no header: add a first row that names the columns, such as time,power", min(rows)
            )
        self._opening: Opening = opening
        self.header = opening.header
        self.title = "\n".join(" ".join(filter(None, row)) for row in opening.title)
        self.facts, self._places = facts.read_facts(opening.title)
        if len(self.header) < 2:
            advice = "; if its fields are separated otherwise, give --separator" * bool(self.separator)
            raise self.error(f"has only one column{advice}")
        for line, header in opening.earlier:
            self._leave_out(line, header)

    def _leave_out(self, line: int, header: list[str]) -> None:
        """Say that another table is not read. It is an error if it is this one with its columns changed."""
        ours, theirs = ({names.key(cell) for cell in row if cell} for row in (self._opening.written, header))
        if ours <= theirs or theirs <= ours:
            raise self.error("the columns change part-way; split the file where its header comes again", line)
        self.say(
            f"another table, from {self.place} {line} on, is left out ({some(filter(None, header))})",
            logging.WARNING,
        )

    def _sheet_batches(self) -> Iterator[pd.DataFrame]:
        everything = sheets.sheet_rows(self._where, self._kind, self._sheet)
        rows = ((line, row) for line, row in everything if line >= self._opening.first_line)
        while batch := list(islice(rows, max(1, BATCH_CELLS // self._width))):
            yield self._framed(batch)

    def _text_batches(self) -> Iterator[pd.DataFrame]:
        line = 1
        for piece in text.pieces(self._where, self._encoding, aligned=self._aligned):
            skip = max(0, self._opening.first_line - line)
            if data := "".join(piece.split("\n", skip)[skip:]):
                frame = text.regular_rows(data, self.separator, self._width, line + skip)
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
        width = self._width
        if self.separator:
            misfits = (r for r in rows if any(r[1][width:]) or (self._aligned and len(r[1]) < width))
            self._misfits = {line: len(row) for line, row in misfits}
        padded = [row[:width] + [""] * (width - len(row)) for _, row in rows]
        return pd.DataFrame(padded, [line for line, _ in rows], range(width), "string[pyarrow]")

    def _without_notes(self, batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """Only the rows of data. Sets `notes` once the last batch has been read."""
        if (marker := self._opening.marker) is None:
            yield from (batch[(batch != "").any(axis=1)] for batch in batches)
            return
        column = marker.column
        notes = NoteFilter(marker, self._opening.written, self._opening.above)
        self.repeats = notes.repeats
        for batch in map(notes.data, batches):
            for line in batch.index.intersection(list(self._misfits)) if self._misfits else ():
                if marker.pattern.match(batch.at[line, column]):
                    hint = "; is a decimal comma unquoted?" * (self.separator == ",")
                    raise self.error(
                        f"has {self._misfits[line]} fields, but the header has {self._width}{hint}", line
                    )
            yield batch
            if notes.next_table:
                self._leave_out(*notes.next_table)
                return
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
                rows = max(1, BATCH_CELLS // len(parquet.schema_arrow.names))
                # Arrow's threads would take turns on the one open file, in an order that varies.
                for batch in parquet.iter_batches(rows, use_threads=False):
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
    # Of names that differ only by accident, the commonest spelling stands for all.
    usual: dict[str, int] = {}
    for code in np.argsort(-np.bincount(codes), kind="stable").tolist():
        if (first := usual.setdefault(names.identity(texts[code]), code)) != code:
            where = f"{table.place} {cells.index[codes == code][0]}"
            table.say(f"{where}: {texts[code]!r} is taken as {texts[first]!r}", logging.WARNING)
            codes = np.where(codes == code, first, codes)
    if len(usual) == len(texts):
        return Labels(codes, texts)
    codes, kept = pd.factorize(codes)
    return Labels(codes, [texts[code] for code in kept])


def labels_if_any(table: Table, cells: pd.DataFrame, column: int | None) -> Labels:
    """`labels`; but without the column, every row has the empty name."""
    return Labels(np.zeros(len(cells), np.int64), [""]) if column is None else labels(table, cells, column)
