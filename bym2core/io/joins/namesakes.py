"""Where several areas share a name, a second column on each side may say which is meant."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bym2core.io.joins.hypotheses import Areas, Hypothesis, Side, Trial
from bym2core.io.joins.rules import BETWEEN_AFFIXES, Rule, skeleton

_AGREEMENT = 0.9
_AREAS_IN_A_REGION = 3  # At least. Smaller groups agree by chance.


def told_apart(trial: Trial, table: Side, areas: Areas, columns: tuple[list[str], list[str]]) -> Iterator[Hypothesis]:
    """`columns` are those of the table and of the areas that may name a larger region."""
    first = trial.hypothesis
    if not (first.area_columns and trial.area_keys.has_duplicates) or first.rule.cuts or first.area_rule.cuts:
        return
    ours = {replace(first, columns=(*first.columns, name)): _column(table, name) for name in columns[0]}
    ours.pop(replace(first, columns=first.columns * 2), None)
    if first.rule and first.rule.steps[0][0] == "before":
        halves = Rule((("split", first.rule.steps[0][1]), *first.rule.steps[1:]))
        codes, seconds = pd.factorize(pd.Index(table.texts(first.columns, halves)[1]))
        ours[replace(first, rule=halves)] = codes[trial.codes], seconds
    stripped = dict(first.rule.steps).get("without", "")
    affixes = set(map(skeleton, stripped.split(BETWEEN_AFFIXES)))
    for name in (name for name in columns[1] if (name,) != first.area_columns):
        area_codes, regions = _column(areas.side, name)
        if not 1 < len(regions) < len(area_codes):
            continue
        known = set(map(skeleton, regions.tolist())) - {""}
        if known & affixes:  # 'Stadt Alder', where the map has the kind of area in a column of its own.
            for both_columns in ((name, *first.area_columns), (*first.area_columns, name)):
                yield Hypothesis(first.columns, Rule(), both_columns)
        for hypothesis, (codes, values) in ours.items():
            if len(values) > max(len(area_codes), 100):
                continue
            both = replace(hypothesis, area_columns=(*first.area_columns, name))
            if len(known.intersection(map(skeleton, values.tolist()))) >= max(min(len(known), len(values)) / 2, 1):
                yield both
            elif len(regions) * _AREAS_IN_A_REGION <= len(trial.covered) and _correspond(trial, codes, area_codes):
                yield replace(both, rule=both.rule.then("translate"))


def _column(side: Side, name: str) -> tuple[np.ndarray, pd.Index]:
    codes, (values,) = side.distinct((name,))
    return codes, values


def _correspond(trial: Trial, codes: np.ndarray, area_codes: np.ndarray) -> bool:
    """Whether the two columns group the rows that are placed already in one way, as 'NC' and '37' do."""
    placed = trial.area >= 0
    pairs = pd.DataFrame({"ours": codes[placed], "area": trial.area[placed]}).drop_duplicates()
    counts = pairs.groupby([pairs["ours"], area_codes[pairs["area"]]]).size()
    agreeing = min(counts.groupby(level=side).max().sum() for side in (0, 1))
    return bool(agreeing >= _AGREEMENT * len(pairs) and counts.index.levshape[0] > 1)
