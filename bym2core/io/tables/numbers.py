"""Columns as numbers or as categories. Text is never guessed at in silence."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from bym2core.io.tables.cells import DASHES, PLAIN, SURELY_SUPPRESSED, Cells, Kind, could_be_numbers, matches
from bym2core.io.tables.levels import categories as categories
from bym2core.io.tables.mending import are_classes, word_remedies
from bym2core.messages import InputError, quoted
from bym2core.notes import Caution, Remedy

POINT_IS_DECIMAL = Remedy.of("Read the point as the decimal mark", decimal=".")
COMMA_IS_DECIMAL = Remedy.of("Read the comma as the decimal mark", decimal=",")

_SAMPLE_ROWS = 2_000
_SCALE_VALUES = 8  # With fewer distinct values, a column does not show where its scale ends.
_MOST_FLAGGED = 0.9
_TOP_CODE = r"[$£€]?[0-9][0-9.,' ]*\+"


def _decimal_mark(cells: Cells, decimal: str | None) -> str:
    """The column's own mark where its values show one, and otherwise the mark that was given."""
    marks = cells.marks()
    if len(marks) > 1:
        raise InputError(
            f"{cells.name} mixes decimal marks: a point for {cells.where(cells.kind == Kind.POINT)}, and a comma "
            f"for {cells.where(cells.kind == Kind.COMMA)}. Write all its numbers in one way.",
            remedies=cells.reading_as("missing", min(cells.kind == Kind.POINT, cells.kind == Kind.COMMA, key=np.sum)),
        )
    if marks:
        return marks.pop()
    ambiguous = cells.kind == Kind.AMBIGUOUS
    if decimal is None and ambiguous.any():
        # Three digits after every mark are more often thousands than decimals.
        points = cells.bare[ambiguous].str.contains(".", regex=False).all()
        raise InputError(
            f"{cells.name} has {cells.where(ambiguous)}, where the mark could separate decimals or thousands. "
            "Set the decimal mark, or write the numbers without a thousands mark.",
            remedies=[COMMA_IS_DECIMAL, POINT_IS_DECIMAL] if points else [POINT_IS_DECIMAL, COMMA_IS_DECIMAL],
        )
    return decimal or "."


def _open_ends(cells: Cells, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Which values end the column's scale, as 1939- and 250,000+ do, and cautions on those and on other signs."""
    top, after = matches(cells.text, _TOP_CODE), cells.is_number & matches(cells.text, r".*[0-9]-")
    others = values[cells.is_number & ~after & ~top]
    bottom = np.zeros_like(after)
    if after.sum() == 1 and len(others) >= _SCALE_VALUES and 0 < (end := -values[after][0]) <= others.min():
        # As a negative number, it would lie further from the other values than they spread.
        bottom = after & (top.any() or (end % 1 == 0 and 2 * end > np.ptp(others)))
    notes: list[str] = []
    if (ends := top | bottom).any():
        negative = {cell: f"-{cell[:-1]}" for cell in cells.written(bottom)}
        found = f"{cells.name} has {cells.where(ends)}. Such values end its scale, and were read without the sign"
        remedies = [*cells.reading_as("missing", ends), *cells.recoding(negative)]
        notes.append(Caution(f"{found}, though the true ones may lie beyond.", remedies))
    if (negated := cells.is_number & ~bottom & matches(cells.text, r".*[)-]")).any():
        remedies = cells.recoding({cell: cell.strip("()-") for cell in cells.written(negated)})
        notes.append(Caution(f"{cells.name} has {cells.where(negated)}. Such values were read as negative.", remedies))
    return bottom, notes


def _reading_notes(cells: Cells) -> list[str]:
    dashes = (cells.kind == Kind.MISSING) & cells.bare.isin(DASHES).to_numpy()
    cautions = (
        (cells.kind == Kind.SUPPRESSED, (), "are suppressed, so they count as missing, except as the counts that a "
         "fit models. If the lowest are the ones hidden, leaving them out pushes averages up"),
        (cells.kind == Kind.SHEET_ERROR, (), "are spreadsheet errors, so they count as missing"),
        (dashes, ("zero", "missing"), "count as missing, but in some tables a dash means zero"),
        (cells.kind == Kind.WORD, ("missing", "zero"), "are not numbers, so they count as missing"),
    )  # fmt: skip
    notes: list[str] = [
        Caution(
            f"{cells.name} has {cells.where(chosen)}. Such values {fate}.",
            [remedy for setting in settings for remedy in cells.reading_as(setting, chosen)],
        )
        for chosen, settings, fate in cautions
        if chosen.any()
    ]
    marked = (cells.kind == Kind.MISSING) & ~dashes & (cells.text != "").to_numpy()
    if marked.any():
        notes.append(f"{cells.name} has {cells.where(marked)}, read as missing.")
    if (flagged := cells.flagged & cells.is_number).any():
        notes.append(f"{cells.name} has {cells.where(flagged)}, read without the flag or footnote mark.")
    return notes


def _parsed(cells: Cells, decimal: str | None, phrases: np.ndarray | None = None) -> tuple[pd.Series, list[str]]:
    """`phrases` are the words that count as missing."""
    words = cells.kind == Kind.WORD if phrases is None else (cells.kind == Kind.WORD) & ~phrases
    if words.any():
        raise InputError(
            f"{cells.name} should hold numbers, but has {cells.where(words)}. "
            "Correct these cells, empty them if the value is missing, or choose another column.",
            remedies=word_remedies(cells, words),
        )
    mark = _decimal_mark(cells, decimal)
    written = cells.is_number & np.isnan(cells.stored)
    digits = cells.bare[written].str.replace("[ ',]" if mark == "." else "[ '.]", "", regex=True).str.replace(",", ".")
    values = cells.stored.copy()
    values[written] = pa.array(digits, pa.large_string()).cast(pa.float64()).to_numpy(zero_copy_only=False)

    bottom, notes = _open_ends(cells, values)
    values[bottom] *= -1
    notes += _reading_notes(cells)
    if decimal not in (None, mark):
        notes.append(Caution(f"{cells.name} was read with {quoted(mark)} as its decimal mark, not {quoted(decimal)}."))
    per_cent = written & cells.text.str.contains("%", regex=False).to_numpy(dtype=bool)
    if per_cent.any():
        if (cells.is_number & ~per_cent & (values != 0)).any():
            raise InputError(
                f"{cells.name} mixes plain numbers with percentages: {cells.where(per_cent)}. Write them in one way.",
                remedies=cells.recoding({cell: cell.replace("%", "").strip() for cell in cells.written(per_cent)}),
            )
        notes.append(f"{cells.name} holds percentages, read without the sign: 12% is 12.")
    return pd.Series(values[cells.codes], index=cells.column.index, name=cells.column.name), notes


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column.dtype) and not pd.api.types.is_complex_dtype(column.dtype)


def _sample(column: pd.Series) -> pd.Series:
    return column.iloc[:: max(1, len(column) // _SAMPLE_ROWS)]


def _plain_decimals(column: pd.Series) -> pd.Series | None:
    """Measurements as programs write them. They seldom repeat, so finding the distinct ones would only cost time."""
    if column.dtype != "str" or len(column) <= _SAMPLE_ROWS or Cells.of(_sample(column)).marks() != {"."}:
        return None
    if not matches(column, PLAIN + "(?:[eE][+-]?[0-9]{1,3})?|").all():
        return None
    values = pa.array(column.mask(column == ""), pa.large_string(), from_pandas=True).cast(pa.float64())
    return pd.Series(values.to_numpy(zero_copy_only=False), index=column.index, name=column.name, copy=True)


def numbers(column: pd.Series, decimal: str | None = None) -> tuple[pd.Series, list[str]]:
    """The column as floats, with NaN where a value is missing or suppressed. Infinities are kept.

    `decimal` settles values such as 1.234 where the column itself does not.
    """
    if _is_numeric(column):
        return column.astype("float64"), []
    if decimal != "," and (plain := _plain_decimals(column)) is not None:
        return plain, []
    cells = Cells.of(column, are_numbers=True)
    decimal, said = (decimal, []) if decimal else _mark_among_stored(cells)
    # One word in one row may be a slip, but a phrase, or a word that recurs, is the publisher's.
    values, notes = _parsed(cells, decimal, cells.phrases() & ((cells.rows > 1) | matches(cells.text, r"\S+ .*")))
    return values, notes + said


def numbers_among(column: pd.Series, decimal: str | None) -> np.ndarray:
    """For cells that no model uses, so whatever is no number is passed over. All NaN if the numbers are in doubt."""
    values, is_number = np.full(len(column), np.nan), could_be_numbers(column)[0]
    with suppress(InputError):
        values[is_number] = numbers(column[is_number], decimal)[0].to_numpy()
    return values


def _mark_among_stored(cells: Cells) -> tuple[str | None, list[str]]:
    """Among a sheet's large whole numbers, the mark in a cell of text parts the thousands."""
    stored, ambiguous = cells.stored[np.isfinite(cells.stored)], cells.kind == Kind.AMBIGUOUS
    if len(stored) < _SCALE_VALUES or (stored % 1).any() or np.median(stored) < 1000 or cells.marks():
        return None, []
    if len(marks := set(cells.bare[ambiguous].str[-4])) != 1:
        return None, []
    note = f"{cells.name} has {cells.where(ambiguous)} among whole numbers, so the mark was read as parting thousands."
    return "," if marks == {"."} else ".", [note]


def _with_top_code(cells: Cells, decimal: str | None) -> Cells:
    """With a value such as 250,000+ as a number, where it lies at the top of a long scale."""
    top = matches(cells.text, _TOP_CODE)
    if top.sum() != 1 or cells.is_number.sum() < _SCALE_VALUES or ((cells.kind == Kind.WORD) & ~top).any():
        return cells
    rows = top[cells.codes]
    end = Cells.of(cells.text[top].str.removesuffix("+"))
    read = replace(cells, kind=np.where(top, end.kind[0], cells.kind), bare=cells.bare.mask(top, end.bare[0]))
    values = _parsed(read, decimal)[0]
    return read if values[rows].iloc[0] >= values.max() else cells


def covariate(
    column: pd.Series, decimal: str | None = None, categorical: tuple[str, ...] = ()
) -> tuple[pd.Series, list[str]]:
    """Floats if the column holds numbers, and text if it holds categories. A mixture is refused.

    `categorical` is that setting as it stands, which a remedy adds to.
    """
    if _is_numeric(column):
        return numbers(column)
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels, notes = categories(column)
        if looks_numeric(column):
            notes.append(Caution(f"Column {quoted(column.name)} is stored as categories, so each number is a level."))
        return levels, notes
    if decimal != "," and (plain := _plain_decimals(column)) is not None:
        return plain, []
    cells = Cells.of(column)
    # Where nearly every number has letters after it, as in the postcode 1011 BC, they are no flags.
    if not cells.mostly_numbers() or cells.rows[cells.flagged].sum() > _MOST_FLAGGED * len(column):
        return categories(column)
    cells = _with_top_code(cells, decimal)
    words = cells.kind == Kind.WORD
    remedy = Remedy.of(f"Treat {quoted(column.name)} as categories", categorical=(*categorical, column.name))
    if words.any():
        remedies = word_remedies(cells, words)
        remedies.insert(0 if cells.is_number.sum() < _SCALE_VALUES or are_classes(cells, words) else 1, remedy)
        raise InputError(
            f"{cells.name} is mostly numbers, but has {cells.where(words)}. Correct or empty these cells or, "
            "if the values are categories, mark the column as categorical.",
            remedies=remedies,
        )
    values, notes = _parsed(cells, decimal)
    if _has_leading_zeros(cells):
        notes.append(
            Caution(
                f"{cells.name} has leading zeros, but was read as numbers. If they are codes, mark it as categorical.",
                [remedy],
            )
        )
    return values, notes


def looks_numeric(column: pd.Series, decimal: str | None = None) -> bool:
    """Whether a sample of the column is mostly numbers, under either decimal mark. `numbers` has the last word."""
    return _is_numeric(column) or Cells.of(_sample(column)).mostly_numbers()


def decimal_marks(frame: pd.DataFrame) -> set[str]:
    """The decimal marks that a sample of the frame's numeric text shows beyond doubt."""
    marks: set[str] = set()
    for _, column in frame.items():
        if not _is_numeric(column):
            cells = Cells.of(_sample(column))
            if not (cells.kind == Kind.WORD).any():
                marks |= cells.marks()
    return marks


def doubtful_without_mark(column: pd.Series, seems_whole: bool = False) -> bool:
    """Whether the column could well be written with a decimal comma: 1,234 alone, or 1.234 among whole numbers."""
    cells = Cells.of(_sample(column))
    ambiguous = cells.kind == Kind.AMBIGUOUS
    if not ambiguous.any() or cells.marks() or (cells.kind == Kind.WORD).any():
        return False
    return bool(seems_whole or cells.bare[ambiguous].str.contains(",").any() or (cells.kind == Kind.NUMBER).any())


def _has_leading_zeros(cells: Cells) -> bool:
    return bool(matches(cells.text, "0[0-9]+").any())


def typed(frame: pd.DataFrame, decimal: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The table with its numeric columns as numbers. Codes stay text."""
    columns, notes = dict(frame.items()), []
    for name, column in frame.items():
        if _is_numeric(column) or isinstance(column.dtype, pd.CategoricalDtype) or not looks_numeric(column):
            continue
        cells = Cells.of(column)
        # Floats cannot hold codes of more than 15 digits.
        if _has_leading_zeros(cells) or matches(cells.text, "[0-9]{16,}")[np.isnan(cells.stored)].any():
            continue
        # Only a column's use shows that "12 b" is a flagged 12, or that "hidden" stands for a number.
        if cells.flagged.any() or not matches(cells.text[cells.kind == Kind.SUPPRESSED], SURELY_SUPPRESSED).all():
            continue
        try:
            values, more = _parsed(cells, decimal)
        except InputError:
            continue  # It stays text, and is refused with the reason if it is ever used as numbers.
        notes += more
        whole = ((values.abs() < 2**53) & (values == values.round())).all()
        columns[name] = values.astype("int64") if whole else values
    return pd.DataFrame(columns, copy=False), notes
