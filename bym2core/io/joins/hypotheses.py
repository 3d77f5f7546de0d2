"""A join as a hypothesis: columns and a rule on each side. A trial is what it does to a table."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bym2core.cache import cached
from bym2core.ids import Matching, column_named, distinct_ids, loosest, match_ids
from bym2core.io.joins.clashes import clashes
from bym2core.io.joins.columns import Column, Evidence
from bym2core.io.joins.rules import Rule
from bym2core.messages import quoted, require_column

BETWEEN_COLUMNS = "+"
_BETWEEN_PARTS = "\0"  # Not a space, which a match would ignore.


class Side:
    """A table's ids, by their distinct values. Each column is read once."""

    def __init__(self, frame: pd.DataFrame) -> None:
        self.frame = frame
        self._distinct: dict[tuple[str, ...], tuple[np.ndarray, list[pd.Index]]] = {}

    def distinct(self, columns: tuple[str, ...]) -> tuple[np.ndarray, list[pd.Index]]:
        """Each row's position among the distinct ids, and those, column by column. No columns means the index."""
        if columns not in self._distinct:
            self._distinct[columns] = self._read(columns)
        return self._distinct[columns]

    def _read(self, columns: tuple[str, ...]) -> tuple[np.ndarray, list[pd.Index]]:
        if not columns:
            return np.arange(len(self.frame)), [self.frame.index]
        if len(columns) == 1:
            codes, ids = distinct_ids(self.frame[columns[0]])
            return codes, [ids]
        (codes, parts), (last_codes, (last,)) = self.distinct(columns[:-1]), self.distinct(columns[-1:])
        merged, pairs = pd.factorize(codes.astype(np.int64) * len(last) + last_codes)
        return merged, [*(part[pairs // len(last)] for part in parts), last[pairs % len(last)]]

    def texts(self, columns: tuple[str, ...], rule: Rule) -> list[list[str]]:
        return rule.applied([part.tolist() for part in self.distinct(columns)[1]])

    def written(self, columns: tuple[str, ...]) -> pd.Index:
        """The distinct ids as a message shows them."""
        first, *others = self.distinct(columns)[1]
        for part in others:
            first = first + ", " + part
        return first


@dataclass(frozen=True, eq=False)
class Areas:
    """What rows are joined to."""

    ids: pd.Index
    attributes: pd.DataFrame | None = None
    """In the order of the ids. A GeoDataFrame where there are boundaries."""
    id_column: str | None = None
    id_is_guessed: bool = False

    @cached
    def side(self) -> Side:
        if self.attributes is None:
            return Side(pd.DataFrame(index=self.ids))
        return Side(pd.DataFrame(self.attributes).drop(columns="geometry", errors="ignore").set_axis(self.ids))

    @cached
    def may_be_row_numbers(self) -> bool:
        """Whether, if the ids are serial, nothing shows that another file would know them."""
        column = Column.of(self.id_column or "", self.ids[:0])
        is_doubtful = column.named_as_row_number or (self.id_is_guessed and not column.named_as_place)
        return is_doubtful and not self.ids.str.match(r"0\d").any()


@dataclass(frozen=True)
class Hypothesis:
    columns: tuple[str, ...]
    rule: Rule = field(default_factory=Rule)
    area_columns: tuple[str, ...] = ()
    """None of them stands for the areas' ids."""
    area_rule: Rule = field(default_factory=Rule)

    @property
    def complexity(self) -> int:
        """Zero for one column that is compared with the ids as it stands."""
        steps = (*self.rule.steps, *self.area_rule.steps)
        return len(self.columns) - 1 + 2 * len(self.area_columns) + len(steps)

    @property
    def settings(self) -> dict[str, Any]:
        return {
            "data_id": BETWEEN_COLUMNS.join(self.columns),
            "id_rule": str(self.rule) if self.complexity else None,
            "area_key": BETWEEN_COLUMNS.join(self.area_columns) or None,
            "area_rule": str(self.area_rule) if self.area_rule else None,
        }

    @property
    def wording(self) -> str:
        ours = " and ".join(map(quoted, self.columns)) + f" ({self.rule.wording})" * bool(self.rule)
        theirs = " and ".join(map(quoted, self.area_columns)) or "ids"
        return f"{ours} to the areas' {theirs}" + f" ({self.area_rule.wording})" * bool(self.area_rule)


@dataclass(frozen=True, eq=False)
class Trial:
    hypothesis: Hypothesis
    codes: np.ndarray
    given: pd.Index
    position: np.ndarray
    """Those three as in a `Placement`."""
    keys: pd.Index
    """What each given id was compared as."""
    area_keys: pd.Index
    matching: Matching
    areas: Areas
    clashes: dict[int, list[int]] = field(default_factory=dict)
    """By area, the ids that were left out because they have its code under different names."""

    @cached
    def area(self) -> np.ndarray:
        return self.position[self.codes]

    @cached
    def rows_by_id(self) -> np.ndarray:
        return np.bincount(self.codes, minlength=len(self.given))

    @cached
    def rows(self) -> int:
        """How many it places."""
        if (self.position >= 0).all():
            return len(self.codes)
        return int(self.rows_by_id[self.position >= 0].sum())

    @cached
    def covered(self) -> np.ndarray:
        return np.unique(self.position[self.position >= 0])

    @property
    def share(self) -> float:
        return self.rows / max(len(self.codes), 1)

    @property
    def coverage(self) -> float:
        return len(self.covered) / len(self.area_keys)

    @cached
    def collapses(self) -> bool:
        """Whether different ids fall into one area."""
        return len(set(map(loosest, self.given[self.position >= 0].tolist()))) > len(self.covered)

    @cached
    def evidence(self) -> Evidence:
        if not self.area_keys.str.match(r"\d").any():
            return Evidence.DISTINCTIVE
        column = Column.of("", self.area_keys.str.replace(_BETWEEN_PARTS, ""))
        return column.evidence_of(column.codes[self.covered])

    def disagreements(self, other: "Trial") -> int:
        """The rows that both place, in different areas."""
        return int(((self.area != other.area) & (self.area >= 0) & (other.area >= 0)).sum())


def tried(hypothesis: Hypothesis, table: Side, areas: Areas) -> Trial:
    columns, area_columns = hypothesis.columns, hypothesis.area_columns
    rule, area_rule = hypothesis.rule, hypothesis.area_rule
    codes, given = table.distinct(columns)[0], table.written(columns)
    if not hypothesis.complexity:
        matching = match_ids(given, areas.ids)
        return Trial(hypothesis, codes, given, matching.position, given, areas.ids, matching, areas)
    if rule.is_plain != area_rule.is_plain:
        rule, area_rule = (each if each.is_plain else each.then("plain") for each in (rule, area_rule))
    area_codes = areas.side.distinct(area_columns)[0]
    ours, theirs = table.texts(columns, rule), areas.side.texts(area_columns, area_rule)
    if rule.has("translate") and len(ours) == len(theirs) == 2:
        ours = [ours[0], _translated(ours, theirs)]
    keys, area_keys = _keys(ours, theirs)
    position, matching = _matched(keys, area_keys[area_codes])
    # Where the rule counts characters, a value that matches as it stands does so by chance.
    if (rule or area_rule) and not (rule.cuts or rule.is_postal or rule.has("pad", "translate", "join")):
        as_written = _keys(table.texts(columns, Rule()), areas.side.texts(area_columns, Rule()))
        first = _matched(as_written[0], as_written[1][area_codes])[0]
        position = np.where(first >= 0, first, position)
    clashing = clashes(given, position, area_keys[area_codes]) if rule and not rule.is_postal else {}
    position = np.where(np.isin(position, list(clashing)), -1, position)
    return Trial(hypothesis, codes, given, position, keys, area_keys[area_codes], matching, areas, clashing)


def _translated(ours: list[list[str]], theirs: list[list[str]]) -> list[str]:
    """Our second part in the map's terms, 'NC' as '37', going by the names that only one area has."""
    area = _matched(pd.Index(ours[0], dtype="str"), pd.Index(theirs[0], dtype="str"))[0]
    votes = Counter((own, theirs[1][at]) for own, at in zip(ours[1], area.tolist(), strict=True) if at >= 0)
    meaning: dict[str, str] = {}
    for (own, other), count in votes.most_common():
        if own not in meaning and other not in meaning.values() and count > 1:
            meaning[own] = other
    return [meaning.get(own, "") for own in ours[1]]


def _keys(ours: list[list[str]], theirs: list[list[str]]) -> tuple[pd.Index, pd.Index]:
    """Ids of equally many parts are compared part by part. Otherwise the parts are run together."""

    def joined(parts: list[list[str]]) -> pd.Index:
        if len(parts) == 1:
            return pd.Index(parts[0], dtype="str")
        if len(ours) == len(theirs):
            return pd.Index([_BETWEEN_PARTS.join(map(loosest, id_)) for id_ in zip(*parts, strict=True)], dtype="str")
        return pd.Index(["".join(id_) if all(id_) else "" for id_ in zip(*parts, strict=True)], dtype="str")

    return joined(ours), joined(theirs)


def _matched(keys: pd.Index, area_keys: pd.Index) -> tuple[np.ndarray, Matching]:
    """A key that several areas share matches none of them."""
    (codes, distinct), (area_codes, known) = pd.factorize(keys), pd.factorize(area_keys)
    area_of = np.full(len(known) + 1, -1)
    area_of[area_codes] = np.arange(len(area_codes))
    area_of[:-1][(np.bincount(area_codes) > 1) | (known == "")] = -1
    matching = match_ids(distinct, known)
    return area_of[matching.position][codes], matching


def columns_in(text: str, columns: pd.Index, where: str, setting: str) -> tuple[str, ...]:
    """The columns that a setting names. A name may itself hold a plus or a comma."""
    found = _split(text, columns)
    if found is None:
        pieces = [column_named(piece, columns) for piece in text.split(BETWEEN_COLUMNS)]
        for piece in pieces:
            require_column(piece, columns, where, setting * (len(pieces) == 1))
    return found or ()


def _split(text: str, columns: pd.Index) -> tuple[str, ...] | None:
    if (name := text if text in columns else column_named(text, columns)) in columns:
        return (name,)
    for at in reversed(range(len(text))):
        if text[at] in f"{BETWEEN_COLUMNS}," and (name := column_named(text[:at], columns)) in columns:
            rest = _split(text[at + 1 :], columns)
            return rest and (name, *rest)
    return None
