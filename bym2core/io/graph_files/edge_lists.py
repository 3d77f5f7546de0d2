"""The rows of an edge list: two ids, and perhaps a weight."""

import csv
import io
import re

from bym2core.io.graph_files.conventions import ACCEPTED, FORMULA
from bym2core.messages import InputError, listing, quoted

_NUMBER = re.compile(r"[-+]?[0-9]*[.,]?[0-9]+(?:[eE][-+]?[0-9]+)?")
_DIGIT = re.compile("[0-9]")


def edge_rows(text: str, name: str) -> tuple[list[list[str]], list[str]]:
    """The rows under the header, and notes. An island's row has an empty second id."""
    first_line = text.lstrip().partition("\n")[0]
    separator = max(",;\t", key=first_line.count) if re.search("[,;\t]", first_line) else " "
    try:
        lines = io.StringIO(text, newline="")
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=separator == " ", strict=True)
        rows = [cells for row in reader if any(cells := [cell.strip() for cell in row])]
    except csv.Error as error:
        raise InputError(f"{quoted(name)} is not a valid CSV file ({error}). {ACCEPTED}") from None
    notes = []
    if rows and len(rows[0]) > 2 and not rows[0][0]:  # R and pandas write row numbers first.
        rows = [row[1:] or [""] for row in rows]
    elif _starts_with_row_numbers(rows[1:]):
        rows = [row[1:] or [""] for row in rows]
        notes.append("The edge list's first column only counts its rows, and was left out.")
    if not rows or not 2 <= max(map(len, rows)) <= 3:
        raise InputError(f"{quoted(name)} is not a list of pairs of ids. {ACCEPTED}")
    rows = [[*row, "", ""][: max(2, len(row))] for row in rows]
    if rows[0][:2] == ["id", "neighbour"]:
        rows = rows[1:]
    elif _is_header(rows[0], rows[1:]):
        notes.append(f"The edge list's first line, {listing(rows[0])}, was taken as its header and not as a link.")
        rows = rows[1:]
    for row in rows:
        row[:2] = (cell[1:] if cell.startswith("'") and FORMULA.match(cell) else cell for cell in row[:2])
        if not row[0]:
            raise InputError(f"The edge list has a row with no id, beside {quoted(row[1])}. Fill it in or remove it.")
    return rows, notes


def _starts_with_row_numbers(rows: list[list[str]]) -> bool:
    """Whether the first cells count up, further than there are areas, and the next two name the same areas."""
    if not rows or any(len(row) < 3 for row in rows) or rows[0][0] not in ("0", "1", "2"):
        return False
    if any(row[0] != str(number) for number, row in enumerate(rows, int(rows[0][0]))):
        return False
    sources, targets = ({row[side] for row in rows} for side in (1, 2))
    return len(sources | targets) < len(rows) and 2 * len(sources & targets) >= len(sources | targets)


def _is_header(top: list[str], rest: list[list[str]]) -> bool:
    """Where each pair is given once, two areas may occur in the first line alone. Then their form gives them away."""
    names, ids = top[:2], {cell for row in rest for cell in row[:2]}
    if any(not name or name.isdecimal() or name in ids for name in names):
        return False
    if len(top) > 2 and _NUMBER.fullmatch(top[2]) and float(top[2].replace(",", ".")):
        return False
    forms = {_DIGIT.sub("0", name) for name in ids}
    return not all(_DIGIT.sub("0", name) in forms for name in names)
