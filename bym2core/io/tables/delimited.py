"""Delimited text as a frame of text cells. Rows are numbered as a spreadsheet would show them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bym2core import limits
from bym2core.io.tables import layout
from bym2core.io.tables.first_rows import HEAD_ROWS, is_rule
from bym2core.io.tables.headers import head_length, read_header
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, counted, quoted, rows_named
from bym2core.notes import Caution, Remedy

_SEPARATORS = ("\t", ";", "|", ",")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_BATCH_ROWS = 50_000
_ROW_COUNT = re.compile(r"\(\d+ \D+\)\s*")
_BOX = re.compile("^ *(?:┌|╭|╔|┏|╒)(?:─|═|━)".encode(), re.MULTILINE)
_SPACED_RULE = re.compile(rb"^ *-{2,}(?: +-+)+ *$", re.MULTILINE)


def _given_separator(separator: str) -> str:
    character = _SEPARATOR_NAMES.get(separator.lower(), separator)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise InputError(f"The separator must be one character, such as ; or the word tab, not {quoted(separator)}.")
    return character


def _records(content: bytes, separator: str, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _head(content: bytes, separator: str, length: int = HEAD_ROWS) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        for row in islice(_records(content, separator), length):
            rows.append(row)
    except csv.Error:
        pass  # Reading the body meets the same fault, and names its row.
    return rows


def _detect_separator(content: bytes) -> str:
    """The separator that splits the most rows alike. A comma loses ties, since it also occurs in numbers."""

    def agreement(separator: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _head(content, separator) if len(row) > 1)
        return max(((rows, width) for width, rows in widths.items()), default=(0, 0))

    scores = {separator: agreement(separator)[0] for separator in _SEPARATORS}
    best = max(scores.values())
    lines = sum(bool(row) for row in _head(content, ","))
    spaced, width = agreement(" ")
    # R's write.table leaves the header one name short.
    row_names = content.startswith(b'"') and width > 2
    if best <= 1 and lines > 1 and spaced >= lines - row_names:
        return " "
    if best == 0:
        return ","
    # Commas in titles and footnotes must not outvote the table's own separator.
    return next(separator for separator, rows in scores.items() if rows == best or rows > max(0.8 * best, 1))


def _other_separators(content: bytes, separator: str) -> list[Remedy]:
    """Those that split the first rows into one number of fields."""
    titles = {";": "semicolons", "tab": "tabs", "|": "bars", ",": "commas"}
    found = []
    for name, title in titles.items():
        widths = {len(row) for row in _head(content, _given_separator(name)) if len(row) > 1}
        if _given_separator(name) != separator and len(widths) == 1:
            found.append(Remedy.of(f"Split at {title}", separator=name))
    return found


def _read_regular(content: bytes, separator: str, skip: int, width: int) -> pd.DataFrame | None:
    """The quick way, for files in which every line is one row of the full width."""
    if separator == " " or b' "' in content:
        return None
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(content),
            arrow_csv.ReadOptions(column_names=names, skip_rows=skip),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != content.count(b"\n") - skip:
        return None
    return table.to_pandas().set_axis(range(width), axis=1)


def _checked_records(content: bytes, separator: str) -> Iterator[list[str]]:
    """Every record. Loose quoting is forgiven only where it cannot have swallowed rows."""
    done = 0
    try:
        for row in _records(content, separator, strict=True):
            yield row
            done += 1
        return
    except csv.Error:
        pass
    try:
        for row in islice(_records(content, separator), done, None):
            if any("\n" in cell for cell in row):
                raise csv.Error
            yield row
            done += 1
    except csv.Error:
        raise InputError(
            f'Row {done + 1} has a quotation mark (") that is not closed, or a cell too long to be data. '
            "Correct that row."
        ) from None


def _read_irregular(content: bytes, separator: str, skip: int, width: int) -> tuple[pd.DataFrame, list[int]]:
    """The cells of any file, and the numbers of the rows that had too few."""
    records = enumerate(islice(_checked_records(content, separator), skip, None), skip + 1)
    batches, short = [pd.DataFrame(columns=range(width), dtype="str")], []
    padding = 0
    while batch := list(islice(records, _BATCH_ROWS)):
        for number, row in batch:
            if len(row) > width:
                if any(cell.strip() for cell in row[width:]):
                    raise InputError(
                        f"Row {number} has {len(row)} fields, but the header has {counted(width, 'name')}. Put "
                        f"quotation marks around values that contain {separator!r}, or set another separator.",
                        remedies=_other_separators(content, separator),
                        asks_for="separator",
                    )
                del row[width:]
            elif len(row) < width:
                padding += width - len(row)
                limits.require_within(padding, limits.SHEET_CELLS, "absent cells", "Remove the empty rows.")
                short.append(number)
                row.extend([""] * (width - len(row)))
        batches.append(pd.DataFrame([row for _, row in batch], columns=range(width), dtype="str"))
    return pd.concat(batches, ignore_index=True), short


def _has_row_names(header: list[str], body: list[list[str]], separator: str) -> bool:
    """R's write.table gives its row names no heading. With commas, the extra field may be half a number."""
    rows = [row for row in body if row and not is_rule(row)]
    while len(rows) > 1 and len(rows[-1]) == 1 < len(header):  # Footnotes.
        rows.pop()
    one_longer = all(len(row) == len(header) + 1 for row in rows) and any(row[-1].strip() for row in rows)
    return separator != "," and one_longer and len({row[0] for row in rows}) == len(rows)


def _swallowed_rows(frame: pd.DataFrame, separator: str, width: int) -> list[str]:
    """Two stray quotation marks make one valid cell of all that lies between them."""
    notes: list[str] = []
    for name, column in frame.items():
        broken = column[column.str.contains("\n", regex=False)]
        rows = broken.index[broken.str.count(re.escape(separator)) >= width - 1]
        if len(rows):
            notes.append(
                Caution(
                    f"In {rows_named(rows)}, column {quoted(name)} has a quoted cell that runs over several lines. "
                    'If those lines are rows of their own, remove the stray quotation marks (").'
                )
            )
    return notes


def _cut_at_rule(content: bytes) -> bytes | None:
    """Text in fixed widths as tab-separated, where a dash under each name shows them, as database tools print it."""
    rule = _SPACED_RULE.search(content[:4096])
    if not rule or b"\t" in content[:4096]:
        return None
    starts = [0, *(run.start() for run in list(re.finditer(rb"-+", rule[0]))[1:])]
    lines = content.decode().split("\n")
    above = content.count(b"\n", 0, rule.start()) - 1

    def fields(line: str) -> list[str]:
        fits = all(line[start - 1 : start] in ("", " ") for start in starts[1:]) and len(line) > starts[1]
        fits = fits and not _ROW_COUNT.fullmatch(line)
        return [line[start:end].strip() for start, end in pairwise([*starts, len(line)])] if fits else [line]

    if above < 0 or len(names := fields(lines[above])) < 2 or not all(names):
        return None
    return "\n".join([*lines[:above], *("\t".join(fields(line)) for line in lines[above:])]).encode()


def _with_plain_lines(content: bytes) -> bytes:
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.replace(b"\0", b"").rstrip(b"\x1a\n") + b"\n"


def first_cells(content: bytes) -> list[list[str]]:
    """The cells that UTF-8 text starts with, whether or not it holds a table."""
    content = _with_plain_lines(content)
    return _head(content, _detect_separator(content))


def read_delimited(content: bytes, separator: str | None, header_rows: str | None = None) -> tuple[Table, str]:
    """The table in UTF-8 text, and its separator."""
    content = _with_plain_lines(content)
    if declared := re.match(rb'"?sep=([\t -~])"?[,;\t]*\n', content, re.IGNORECASE):
        separator = separator or declared[1].decode()
        content = content[declared.end() - 1 :]
    if not separator and _BOX.search(content[:4096]):
        content, separator = re.sub("│|┃|║|┆".encode(), b"|", content), "|"
    if not separator and (cut := _cut_at_rule(content)):
        content, separator = cut, "tab"
    separator = _given_separator(separator) if separator else _detect_separator(content)

    head = _head(content, separator, head_length(header_rows))
    limits.require_within(max(map(len, head), default=0), layout.COLUMNS, "columns", "Check the separator.")
    header = read_header(head, header_rows)
    skip = header.end
    if _has_row_names(header.names, head[skip:], separator):
        header = replace(header, names=["", *header.names], rows=[["", *row] for row in header.rows])

    short: list[int] = []
    width = len(header.names)
    grid = _read_regular(content, separator, skip, width)
    regular = grid is not None
    if grid is None:
        grid, short = _read_irregular(content, separator, skip, width)
    grid.index = pd.RangeIndex(skip + 1, skip + 1 + len(grid))
    table, kept = layout.tidy(grid, header)
    frame, notes = table.frame, list[str]()
    if not regular:
        notes += _swallowed_rows(frame, separator, width)
    incomplete = frame.index[np.isin(frame.index, short)]
    if len(incomplete) and kept[-1] == width - 1:
        notes.append(
            Caution(
                f"There are fewer fields than column names in {rows_named(incomplete)}. The last columns count as "
                "missing there. Check that the file is complete and that no values have shifted."
            )
        )
    return table.noting(*notes), separator
