"""Text files: their encoding, their separator, and their lines as blocks of cells."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv

from solarboost_dist.errors import SolarBoostError
from solarboost_dist.ingestion.streams import BLOCK, check_size, opened
from solarboost_dist.options.reading import Findings
from solarboost_dist.storage import Location

MAX_LINE = 2**21
BLOCK_CHARACTERS = 2**23
SEPARATORS = ("\t", ";", "|", ",", "，")
BOMS = {
    b"\xff\xfe\x00\x00": "utf-32",
    b"\x00\x00\xfe\xff": "utf-32",
    b"\xff\xfe": "utf-16",
    b"\xfe\xff": "utf-16",
}


def survey(where: Location, given: str | None, limit: int, max_rows: int) -> str:
    """Read the file once for its limits and its soundness, and return its encoding."""
    if given:
        try:
            b"a".decode(given, "replace")
        except LookupError:
            raise SolarBoostError(f"--encoding: {given!r} is not a known encoding") from None
    decoder, odd, size, lines, run = codecs.getincrementaldecoder("utf-8")(), b"", 0, 0, 0
    invalid = 0  # The first line that is not UTF-8.
    with opened(where) as file:
        head = block = file.read(BLOCK)
        while block:
            check_size(where, size := size + len(block), limit)
            last = max(block.rfind(b"\n"), block.rfind(b"\r"))
            run = run + len(block) if last < 0 else len(block) - last
            if run > MAX_LINE:
                raise SolarBoostError(
                    f"{where}: line {lines + 1} is longer than the limit of {MAX_LINE:,} bytes"
                )
            if (lines := lines + (block.count(b"\n") or block.count(b"\r"))) > max_rows:
                raise SolarBoostError(f"{where}: has more than the limit of {max_rows:,} rows; split it")
            if not block.isascii() and len(odd) < 2**15:
                odd += b"\n".join([line for line in block.splitlines() if not line.isascii()][:200]) + b"\n"
            try:
                decoder.decode(block)
            except UnicodeDecodeError as error:
                invalid = invalid or max(1, lines + 1 - error.object.count(b"\n", error.start))
            block = file.read(BLOCK)
    for mark, name in BOMS.items():
        if head.startswith(mark):
            return name
    even, uneven = head[:2000:2].count(0), head[1:2000:2].count(0)
    if max(even, uneven) > len(head[:2000]) / 6 and min(even, uneven) < max(even, uneven) / 10:
        return "utf-16-le" if uneven > even else "utf-16-be"
    if re.search(rb"[\x00-\x08\x0e-\x19]", head[:8192]):
        raise SolarBoostError(f"{where}: is not a table: it holds binary data of no known kind")
    if re.match(rb"(\xef\xbb\xbf)?\s*(<[!?a-zA-Z]|\{\s*\"|\[\s*\{)", head):
        raise SolarBoostError(f"{where}: is HTML, XML or JSON, not a table; save it as CSV or Excel")
    if not invalid:
        return "utf-8-sig" if head.startswith(codecs.BOM_UTF8) else "utf-8"
    return given or _legacy(where, odd, invalid)


def _legacy(where: Location, sample: bytes, line: int) -> str:
    """The code page under which the text is made of that language's everyday characters.

    Statistical detectors need more text than a table's few headings give.
    """

    def everyday(encoding: str, narrow: str, leads: list[range]) -> float:
        letters = [c for c in sample.decode(encoding, "replace") if not c.isascii()]
        codes = [c.encode(narrow, "ignore") for c in letters]
        return float(np.mean([len(code) == 2 and any(code[0] in span for span in leads) for code in codes]))

    as_unicode = re.findall(r"[^\x00-\x7f]", sample.decode("utf-8", "replace"))
    if len(as_unicode) > 4 * as_unicode.count("\ufffd"):
        raise SolarBoostError(f"{where}: line {line}: has a byte that is not UTF-8, as the rest of it is")
    western = re.findall(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", sample.decode("cp1252", "replace"))
    # Two such characters together are part of a word; between digits they are one Asian character.
    plausible = [
        len(run)
        for before, run, after in western
        if len(run) <= 1 + bool(before or after or "\xa0" in run)
        and re.fullmatch(r"[À-ÿ°²³µ€£§–—‘’“”„…·±©®«»\xa0ŠšŒœºª]+", run)
    ]
    scores = {
        "cp1252": sum(plausible) / sum(len(run) for _, run, _ in western),
        "gb18030": everyday("gb18030", "gb2312", [range(0xA1, 0xA4), range(0xB0, 0xD8)]),
        "cp932": everyday("cp932", "shift_jis", [range(0x81, 0x84), range(0x88, 0x99)]),
    }
    best, second = sorted(scores, key=lambda name: -scores[name])[:2]
    if scores[best] >= 0.7 and scores[best] - scores[second] >= 0.2:
        Findings.note("encoding", best)
        return best
    import charset_normalizer

    guess = charset_normalizer.from_bytes(sample).best()
    likely = f"{best} or {second}" if scores[best] >= 0.7 or guess is None else guess.encoding
    raise SolarBoostError(
        f"{where}: is not Unicode, and its encoding is unclear (perhaps {likely}); give --encoding"
    )


def blocks(where: Location, encoding: str, size: int = BLOCK_CHARACTERS) -> Iterator[str]:
    """The text in pieces that end between rows."""
    with opened(where) as raw:
        file = io.TextIOWrapper(raw, encoding)
        try:
            while block := file.read(size) + file.readline():
                quotes, extra = block.count('"'), 0
                while quotes % 2 and extra < 1000 and (line := file.readline()):
                    block, quotes, extra = block + line, quotes + line.count('"'), extra + 1
                if '="' in block:  # As ="0012" keeps a spreadsheet from changing a cell.
                    block = re.sub(r'(?m)(?:^|(?<=[,;\t|]))=(?="\d[^"\n]*"(?:$|[,;\t|]))', "", block)
                yield block.replace("\ufeff", "").replace("\x1a", "")
        except UnicodeError as error:
            raise SolarBoostError(
                f"{where}: is cut short, or is not {encoding} text; give --encoding ({error})"
            ) from None


def find_separator(sample: str, given: str | None) -> str:
    """The first of SEPARATORS that cuts nearly all lines with digits into like numbers of fields."""
    lines = [line for line in sample.split("\n")[:300] if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;]*', lines[0].rstrip(" "), re.IGNORECASE)):
        return declared[1]
    lines = [line for line in lines if re.search(r"\d", line)] or lines
    found = {}
    for separator in SEPARATORS:
        widths = Counter(len(_split(line, separator)) for line in lines)
        found[separator] = sum(count for width, count in widths.items() if width > 1)
    most = max(found.values())
    if given:
        chosen = {"tab": "\t", "\\t": "\t", "space": " "}.get(given, given)
        if len(chosen) != 1:
            raise SolarBoostError(f"--separator: {given!r} is not one character")
        if any(chosen in line for line in lines):
            return chosen
    if 2 * most < len(lines) < 2 * sum(bool(re.match(r" *\d\S* +\S", line)) for line in lines):
        return " "
    return next(s for s in SEPARATORS if found[s] >= 0.7 * most) if most else ","


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []


def rows(where: Location, block: str, separator: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells."""
    reader = csv.reader(io.StringIO(block), delimiter=separator, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            if sum(cell.count("\n") for cell in row) > 20 or (row and row[-1].count("\n") > 1):
                raise csv.Error("a quote is never closed")
            yield line, [cell.strip() for cell in row]
            line = first_line + reader.line_num
    except csv.Error as error:
        raise SolarBoostError(f"{where}: line {line}: {error}") from None


def regular(block: str, separator: str, width: int, first_line: int) -> pd.DataFrame | None:
    """The block by Arrow's fast reader, if every line is one row of `width` cells."""
    import pyarrow.compute as pc

    if not separator.isascii() or separator == " " or f'{separator} "' in block:
        return None
    names = [str(i) for i in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(block) + 1),
            arrow_csv.ParseOptions(delimiter=separator),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != block.count("\n") + (not block.endswith("\n")):
        return None
    columns = {
        i: pd.array(pc.utf8_trim_whitespace(c), "string[pyarrow]") for i, c in enumerate(table.columns)
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(first_line, first_line + table.num_rows))
