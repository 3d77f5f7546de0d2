"""Find the hypotheses that deserve a trial, by looking a few of each column's values up among the areas' keys."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import pandas as pd

from bym2core.cache import cached
from bym2core.io.joins.columns import Column, Evidence, candidates, sample_of
from bym2core.io.joins.hypotheses import Areas, Hypothesis, Side, Trial, tried
from bym2core.io.joins.namesakes import told_apart
from bym2core.io.joins.parts import spaced_codes, split_codes
from bym2core.io.joins.rules import Rule, skeleton
from bym2core.io.joins.transformations import affix_rules, area_rules, code_length, table_rules

_ROWS_GLANCED_AT = 300
_VALUES_SCREENED = 20_000  # Shared among the columns.
_FEWEST_SCREENED = 100
_LEAST_OVERLAP = 0.3
_MOST_TRIALS = 16
_MOST_AREA_COLUMNS = 12


def _some(values: pd.Index, most: int) -> list[str]:
    return [value for value in values[sample_of(len(values), most)].tolist() if value]


def _like_amounts(column: Column, side: Side) -> bool:
    """Amounts are not written with leading zeros."""
    return (
        column.like_amounts
        and not side.frame[column.name].head(_ROWS_GLANCED_AT).astype("str").str.match("0[0-9]").any()
    )


def id_like_columns(frame: pd.DataFrame) -> list[Column]:
    """Those that look like no quantity, and are not named as one."""
    return [
        column
        for column in candidates(frame)
        if not column.named_as_other and (column.named_as_id or not _like_amounts(column, Side(frame)))
    ]


def _best_first(trials: list[Trial]) -> list[Trial]:
    placing = [trial for trial in trials if trial.rows]
    return sorted(placing, key=lambda trial: (-len(trial.covered), -trial.rows, trial.hypothesis.complexity))


@dataclass(frozen=True, eq=False)
class _AreaKey:
    columns: tuple[str, ...]
    rule: Rule
    keys: frozenset[str]
    length: int | None
    is_name: bool


class Search:
    def __init__(self, table: Side, areas: Areas, only_ids: bool = False, quick: bool = False) -> None:
        """`only_ids` leaves out the areas' other columns, and `quick` looks only for rules that fit most values."""
        self._table, self._areas, self._only_ids, self._quick = table, areas, only_ids, quick

    @cached
    def _columns(self) -> dict[str, bool]:
        """The table's columns that may hold ids, and whether each looks more like amounts."""
        frame = self._table.frame
        glanced = candidates(frame.iloc[sample_of(len(frame), _ROWS_GLANCED_AT)])
        return {
            column.name: _like_amounts(column, self._table) or column.named_as_other
            for column in glanced
            if column.named_as_place or column.keys.str.fullmatch(r"-?[0-9]*[.,][0-9]{1,2}").mean() <= 0.5
        }

    @cached
    def _area_columns(self) -> list[str]:
        frame = self._areas.side.frame
        if self._only_ids:
            return []
        glanced = candidates(frame.iloc[sample_of(len(frame), _ROWS_GLANCED_AT)])
        return [column.name for column in glanced if column.named_as_id or not _like_amounts(column, self._areas.side)]

    @cached
    def _area_keys(self) -> list[_AreaKey]:
        side, found = self._areas.side, []
        others = [(name,) for name in self._area_columns if name != self._areas.id_column]
        telling = [columns for columns in others if len(side.written(columns)) >= len(side.frame) / 4]
        for columns in [(), *telling[:_MOST_AREA_COLUMNS]]:
            values, seen = _some(side.written(columns), _ROWS_GLANCED_AT), set()
            for rule in area_rules(values) if values else ():
                some = rule.applied([values])[0]
                if tuple(some) in seen or (rule and len(set(some)) < 0.9 * len(values)):
                    continue
                seen.add(tuple(some))
                keys = frozenset(map(skeleton, side.texts(columns, rule)[0])) - {""}
                if not rule.cuts or len(keys) == len(side.written(columns)):
                    is_name = sum(not any(map(str.isdigit, key)) for key in some) > len(some) / 2
                    found.append(_AreaKey(columns, rule, keys, code_length(some), is_name))
        return found

    def of_single_columns(self, focus: Collection[str] = ()) -> list[Trial]:
        names = list(focus or self._columns)
        hits: dict[Hypothesis, float] = {}
        likely = len(focus) or sum(not amounts for amounts in self._columns.values()) or 1
        for name in names:
            brief = self._quick or (self._columns.get(name) and not focus)
            hits |= self._screened(name, max(_FEWEST_SCREENED, 0 if brief else _VALUES_SCREENED // likely))
        best = sorted(hits, key=lambda hypothesis: (-hits[hypothesis], hypothesis.complexity))[:_MOST_TRIALS]
        return _best_first([self._simplest(hypothesis) for hypothesis in best])

    def trials(self, focus: Collection[str] = ()) -> list[Trial]:
        """Those that place any row, best first. With a `focus`, only those that use one of these columns."""
        found = self.of_single_columns(focus)
        is_done = any(trial.share == trial.coverage == 1 and trial.evidence > Evidence.SERIAL for trial in found)
        several = [] if is_done else list(self._split_codes())
        several += [each for trial in found for each in told_apart(trial, self._table, self._areas, self._seconds)]
        found += [
            self._simplest(hypothesis)
            for hypothesis in list(dict.fromkeys(several))[:_MOST_TRIALS]
            if not focus or set(focus) & set(hypothesis.columns)
        ]
        return _best_first(found)

    def _simplest(self, hypothesis: Hypothesis) -> Trial:
        """Accents and punctuation are ignored only where that places more rows."""
        trial = tried(hypothesis, self._table, self._areas)
        if trial.share == 1 or hypothesis.rule.is_plain or hypothesis.area_rule.is_plain or hypothesis.rule.is_postal:
            return trial
        looser = tried(replace(hypothesis, rule=hypothesis.rule.then("plain")), self._table, self._areas)
        return looser if looser.rows > trial.rows else trial

    def _screened(self, name: str, most: int) -> dict[Hypothesis, float]:
        """With the share of the column's values, or of the areas, that each seems to match."""
        written = self._table.written((name,))
        values, found, seen = _some(written, most), {}, set()
        if not values:
            return {}
        keys: dict[Rule, list[str]] = {}
        for rule, area_key in self._pairings(values):
            if rule not in keys:
                keys[rule] = list(map(skeleton, rule.applied([values])[0]))
            matched = [key if key in area_key.keys else "" for key in keys[rule]]
            share = sum(map(bool, matched)) / len(values)
            coverage = min(1, len(set(matched) - {""}) * len(written) / len(values) / len(self._areas.ids))
            outcome = area_key.columns, area_key.rule, tuple(matched)
            if max(share, coverage) >= _LEAST_OVERLAP and outcome not in seen:
                seen.add(outcome)
                found[Hypothesis((name,), rule, area_key.columns, area_key.rule)] = share + coverage
        return found

    def _pairings(self, values: list[str]) -> Iterator[tuple[Rule, _AreaKey]]:
        rules = {length: list(table_rules(values, [length] if length else [])) for length in self._lengths}
        is_name = sum(not any(map(str.isdigit, value)) for value in values) > len(values) / 2
        for area_key in self._area_keys:
            yield from ((rule, area_key) for rule in rules[area_key.length] if self._go_together(rule, area_key))
            if is_name and area_key.is_name and not area_key.rule:
                for start in [Rule(), *[Rule.of("before:,")] * any("," in value for value in values)]:
                    for rule in affix_rules(start.applied([values])[0], area_key.keys):
                        yield Rule(start.steps + rule.steps), area_key
                names = _some(self._areas.side.written(area_key.columns), _VALUES_SCREENED // 10)
                for rule in affix_rules(names, set(map(skeleton, values)))[:1]:
                    keys = area_key.keys | set(map(skeleton, self._areas.side.texts(area_key.columns, rule)[0]))
                    yield Rule(), replace(area_key, rule=rule, keys=keys)

    def _go_together(self, rule: Rule, area_key: _AreaKey) -> bool:
        """What both sides lose is never compared, so 'W06000001' would pass for 'E06000001'."""
        loses_start = rule.has("last", "drop-at") or any(
            name == "after" and mark[-1].isdigit() for name, mark in rule.steps
        )
        if loses_start:
            is_whole = not area_key.columns or area_key.length == max(filter(None, self._lengths))
            return is_whole and not area_key.rule
        if not (rule and area_key.rule) or area_key.is_name:
            return True
        if rule.has("decimals"):
            return area_key.rule.has("drop-first")
        if str(rule) == str(area_key.rule) == "digits:1":
            return len(area_key.keys) == len(self._areas.ids)
        is_code_before_name = str(rule) == str(area_key.rule) == "word:1"
        return is_code_before_name or (rule.has("word") and area_key.rule.has("drop-last"))

    @cached
    def _lengths(self) -> set[int | None]:
        return {area_key.length for area_key in self._area_keys}

    def _split_codes(self) -> Iterator[Hypothesis]:
        for area_key in self._area_keys:
            if not (area_key.rule or area_key.is_name):
                codes = self._areas.side.written(area_key.columns).tolist()
                for columns, rule in spaced_codes(self._table, list(self._columns), codes):
                    yield Hypothesis(columns, rule, area_key.columns)
            if area_key.length and not area_key.rule.cuts:
                codes = self._areas.side.texts(area_key.columns, area_key.rule)[0]
                for columns, rule in split_codes(self._table, list(self._columns), codes):
                    yield Hypothesis(columns, rule, area_key.columns, area_key.rule)
        for name in (name for name, amounts in self._columns.items() if not amounts):
            codes = _some(self._table.written((name,)), _VALUES_SCREENED)
            if codes and code_length(codes):
                for columns, rule in split_codes(self._areas.side, self._area_columns, codes):
                    yield Hypothesis((name,), Rule(), columns, rule)

    @cached
    def _seconds(self) -> tuple[list[str], list[str]]:
        return list(self._columns), self._area_columns
