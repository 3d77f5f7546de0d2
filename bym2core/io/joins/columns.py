"""Suggest which columns join a table to the areas, from the overlap of their values.

Overlap proves little where ids are consecutive numbers, since counts, ages and row numbers overlap those too.
There the columns' names must support it.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import pandas as pd
from scipy import sparse

from bym2core.cache import cached
from bym2core.ids import distinct_ids

SAMPLE_ROWS = 100_000
_PLACE_NAME = re.compile(
    r"code|fips|zip|zcta|geoid|postal|district|region|county|tract|territor|municip|commune|kreis|gemeinde|provinc"
    r"|\b(area|zone|ward|node|cell|state|plz|pc|nuts|lsoa|msoa|ags|insee|location)\b"
)
_ID_NAME = re.compile(r"(?<!pa)(?<!val)id\b|\b(idx|key|no|nr)\b")
_OTHER_NAME = re.compile(
    r"\b(n?claims?|cases?|counts?|deaths?|events?|obs|observed|expected|expo|exposure|pop|population|births?|age"
    r"|years?|months?|rank|rate|total|amount|cost|premium|score|weights?|trials|value|n|y|paid"
    r"|policy|pol|customer|patient|person)\b"
)
_ROW_NUMBER_NAME = re.compile(r"(object ?id|ogc fid|fid|oid|index|row|row ?(id|number|names?)|unnamed|column|x)?")


class Evidence(IntEnum):
    """How much an overlap proves."""

    SERIAL = 0
    DENSE_CODES = 1
    DISTINCTIVE = 2


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    codes: np.ndarray
    keys: pd.Index
    """The distinct values, without the differences that a join would repair."""

    @classmethod
    def of(cls, name: str, values: pd.Series | pd.Index) -> "Column":
        codes, ids = distinct_ids(values)
        keys = ids.str.normalize("NFKC").str.lower().str.replace(r"\s+", "", regex=True)
        merged, distinct = pd.factorize(keys.str.replace(r"^0*([0-9]+)(?:[.,]0+)?$", r"\1", regex=True))
        return cls(name, merged[codes], distinct)

    @cached
    def words(self) -> str:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(self.name))
        return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))

    @cached
    def rows(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.keys))

    @cached
    def integers(self) -> np.ndarray:
        """Each key as a whole number, or NaN."""
        return self.keys.where(self.keys.str.fullmatch("[0-9]{1,15}")).astype(float).to_numpy()

    def evidence_of(self, matched: np.ndarray) -> Evidence:
        """What it proves that another column holds the keys at these positions."""
        found = self.integers[matched]
        found = found[~np.isnan(found)]
        if len(found) <= len(matched) / 2:
            return Evidence.DISTINCTIVE
        low, high = np.quantile(found, [0, 0.75], method="higher")
        if ((self.integers >= low) & (self.integers <= high)).sum() < 0.2 * (high - low + 1):
            return Evidence.DISTINCTIVE
        return Evidence.SERIAL if np.nanmin(self.integers) < 100 else Evidence.DENSE_CODES

    @property
    def is_counter(self) -> bool:
        """Whether it numbers the rows: each has its own value, and hardly a number is skipped."""
        numbers = self.integers[~np.isnan(self.integers)]
        return len(numbers) >= 0.9 * len(self.codes) and np.ptp(numbers) < 1.1 * len(numbers)

    @property
    def like_amounts(self) -> bool:
        """Whether these are numbers of varied length. Codes mostly have one length."""
        if self.keys.str.fullmatch(r"-?[0-9]*[.,][0-9]+").mean() > 0.5:
            return True
        return bool(np.isfinite(self.integers).mean() > 0.5 and self.keys.str.len().nunique() > 1)

    @property
    def named_as_place(self) -> bool:
        return bool(_PLACE_NAME.search(self.words))

    @property
    def named_as_id(self) -> bool:
        return not self.named_as_row_number and (self.named_as_place or bool(_ID_NAME.search(self.words)))

    @property
    def named_as_row_number(self) -> bool:
        return bool(_ROW_NUMBER_NAME.fullmatch(self.words))

    @property
    def named_as_other(self) -> bool:
        """Whether the name is that of a quantity or a person. In 'county_cases' the last word decides."""
        named = self.words.rpartition(" ")[2] if self.named_as_place else self.words
        return bool(_OTHER_NAME.search(named))


@dataclass(frozen=True, eq=False)
class _Pair:
    table: Column
    areas: Column
    position: np.ndarray
    """For each of the table's keys, its position among the areas' keys, or -1."""

    @cached
    def matched(self) -> int:
        return int((self.position >= 0).sum())

    @cached
    def share(self) -> float:
        return float(self.table.rows[self.position >= 0].sum() / len(self.table.codes))

    @property
    def same_name(self) -> bool:
        return str(self.table.name).casefold() == str(self.areas.name).casefold()

    @cached
    def evidence(self) -> Evidence:
        return self.areas.evidence_of(self.position[self.position >= 0])

    def is_plausible(self, ids_are_chosen: bool) -> bool:
        coverage = self.matched / len(self.areas.keys)
        if self.matched < min(2, len(self.areas.keys)) or max(self.share, coverage) < 0.5:
            return False
        if self.areas.named_as_other and not ids_are_chosen:
            return False
        if self.evidence == Evidence.DISTINCTIVE:
            # A measurement that both files carry overlaps perfectly, and is still not an id.
            return ids_are_chosen or self.table.named_as_id or self.areas.named_as_id or not self.areas.like_amounts
        if self.table.named_as_other:
            return False
        if self.table.named_as_row_number:
            return self.same_name and ids_are_chosen
        if self.same_name and (ids_are_chosen or self.table.named_as_id):
            return True
        complete = self.share >= 0.98 and coverage >= 0.9
        if self.evidence == Evidence.DENSE_CODES:
            return complete or self.table.named_as_id
        if ids_are_chosen:
            return complete or (self.table.named_as_id and self.share >= 0.5)
        return self.share >= 0.5 and self.table.named_as_id and self.areas.named_as_id

    def area_of_rows(self) -> np.ndarray:
        """Each row's area, or -1 where it has none or several."""
        area_of_key = np.full(len(self.areas.keys) + 1, -1)
        area_of_key[self.areas.codes] = np.arange(len(self.areas.codes))
        area_of_key[:-1][self.areas.rows > 1] = -1
        return area_of_key[self.position][self.table.codes]


def sample_of(count: int, most: int = SAMPLE_ROWS) -> np.ndarray:
    """Positions, in order, and always the same."""
    return np.arange(count) if count <= most else np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def candidates(frame: pd.DataFrame) -> list[Column]:
    columns = []
    for name, values in frame.items():
        if values.dtype.name == "geometry" or values.dtype.kind in "bMm":
            continue
        first = values.head(200).dropna()
        if values.dtype == object and not all(map(pd.api.types.is_scalar, first)):
            continue
        if values.dtype.kind == "f" and (first != first.round()).any():
            continue
        if values.dtype == "str" and first.str.fullmatch(r"-?[0-9]+[.,][0-9]{4,}").sum() > len(first) / 2:
            continue
        columns.append(Column.of(name, values))
    return columns


def _pairs(table: pd.DataFrame, area_columns: list[Column]) -> Iterable[_Pair]:
    """Only those that overlap enough to be considered."""
    if table.empty:
        return ()
    columns = candidates(table.iloc[sample_of(len(table))] if len(table) > SAMPLE_ROWS else table)
    return (
        _Pair(column, areas, np.where(column.keys == "", -1, areas.keys.get_indexer(column.keys)))
        for one, other in _overlapping(columns, area_columns)
        for column, areas in [(columns[one], area_columns[other])]
    )


def _overlapping(columns: list[Column], area_columns: list[Column]) -> list[list[int]]:
    """The positions of the pairs that match half of the table's rows or half of the areas, all from one product."""
    if not (columns and area_columns):
        return []
    both = [*columns, *area_columns]
    key, sizes = pd.factorize(both[0].keys.append([column.keys for column in both[1:]]))[0], [len(c.keys) for c in both]
    rows = sparse.csr_array((np.concatenate([column.rows for column in both]), key, np.r_[0, np.cumsum(sizes)]))
    of_table, of_areas = rows[: len(columns)], rows[len(columns) :].sign().T
    matched_rows, matched_keys = (of_table @ of_areas).toarray(), (of_table.sign() @ of_areas).toarray()
    enough = (2 * matched_rows >= len(columns[0].codes)) | (2 * matched_keys >= sizes[len(columns) :])
    return np.argwhere(enough & (matched_keys > 0)).tolist()


def _best_pair(table: pd.DataFrame, area_columns: list[Column], ids_are_chosen: bool) -> _Pair | None:
    plausible = [pair for pair in _pairs(table, area_columns) if pair.is_plausible(ids_are_chosen)]
    if not plausible:
        return None
    strongest = max(pair.evidence for pair in plausible)
    rivals = [pair for pair in plausible if pair.evidence == strongest]
    if strongest == Evidence.SERIAL:
        rivals = [pair for pair in rivals if pair.same_name and pair.table.named_as_place] or rivals
    else:
        most = max(pair.matched for pair in rivals)
        rivals = [pair for pair in rivals if pair.matched >= 0.8 * most]
    best = max(rivals, key=lambda pair: (pair.share, pair.matched, pair.table.named_as_id, pair.same_name))
    chosen = best.area_of_rows()
    for rival in rivals:
        other = rival.area_of_rows()
        if rival.share >= best.share - 0.1 and ((other != chosen) & (other >= 0) & (chosen >= 0)).any():
            return None
    # Columns that join alike are interchangeable, so name the one that a user would expect.
    if suited := [pair for pair in plausible if pair.table.named_as_place and not best.table.named_as_id]:
        return next((pair for pair in suited if np.array_equal(pair.area_of_rows(), chosen)), best)
    return best


def suggest_pair(table: pd.DataFrame, areas: pd.DataFrame) -> tuple[str, str, float] | None:
    """The table's id column, the areas' id column, and the share of rows that they match. None if in doubt."""
    # The parts of one area may each have a row, so an id column need not be wholly distinct.
    columns = [column for column in candidates(areas) if len(column.keys) > len(areas) / 2]
    best = _best_pair(table, columns, ids_are_chosen=False)
    return None if best is None else (best.table.name, best.areas.name, best.share)


def suggest_column(table: pd.DataFrame, ids: pd.Index) -> str | None:
    """The table's column that holds these ids. None if in doubt."""
    best = _best_pair(table, [Column.of(ids.name or "", ids)], ids_are_chosen=True)
    return None if best is None else best.table.name


def overlapping_columns(table: pd.DataFrame, ids: pd.Index) -> list[str]:
    """For when there is doubt: the columns in which most rows hold these ids, those that cover most areas first."""
    pairs = [pair for pair in _pairs(table, [Column.of("", ids)]) if pair.share >= 0.5]
    ranked = sorted(pairs, key=lambda pair: (pair.table.named_as_other, -pair.matched, not pair.table.named_as_id))
    return [pair.table.name for pair in ranked]


def columns_holding(table: pd.DataFrame, ids: pd.Index) -> Iterator[str]:
    """The columns whose values are exactly these ids. Nothing is compared until one is asked for."""
    for pair in _pairs(table, [Column.of("", ids)]):
        if pair.matched == len(ids) == len(pair.table.keys):
            yield pair.table.name
