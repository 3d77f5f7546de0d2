"""A second table, which holds the exposure that the table of cases lacks."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bym2core.ids import column_named, distinct_ids, match_ids
from bym2core.io.joins.placement import Placement
from bym2core.io.rows.conditions import cells_equal, parsed
from bym2core.io.rows.edits import edited_table
from bym2core.io.rows.figures import Figures
from bym2core.io.rows.outsiders import outsiders
from bym2core.io.rows.periods import holds_periods
from bym2core.io.rows.totals import find_totals
from bym2core.io.source import Source
from bym2core.io.tables.roles import usual_columns
from bym2core.io.tables.table import Table
from bym2core.messages import InputError, counted, listing, quoted, using
from bym2core.model.responses import refuse_rows
from bym2core.notes import Caution, Remedy
from bym2core.settings import CountingSettings, RowSettings
from bym2core.workflow.counted import Counted
from bym2core.workflow.denominators import population_keys
from bym2core.workflow.joining import place_other, row_ids
from bym2core.workflow.other_tables import Reading, read_other
from bym2core.workflow.placed import earlier_totals
from bym2core.workflow.rows import Rows, explaining_columns, size_column, typed
from bym2core.workflow.time_column import in_each_period

if TYPE_CHECKING:
    from bym2core.io.boundaries.reading import Boundaries

_MOST_LEVELS = 200


@dataclass(frozen=True)
class Population:
    rows: Rows
    placement: Placement
    reading: Reading
    settings: dict[str, Any]
    """Those that state what was guessed."""

    def spelt_as(self, names: Iterable[str]) -> "Population":
        """With these names for the columns that differ from them in case or spacing alone."""
        columns = self.rows.frame.columns
        renamed = {column_named(name, columns): name for name in names if name not in columns}
        renamed = {old: new for old, new in renamed.items() if old not in self.placement.columns}
        return replace(self, rows=self.rows.renamed(renamed))


def _reading(options: tuple[tuple[str, Any], ...]) -> Reading:
    return Reading("Population", "population_options", options, "population_id")


def population_table(source: Source | None, options: tuple[tuple[str, Any], ...], where: tuple[str, ...]) -> Table:
    """`where` is what chooses the cases. It holds for the population too, wherever that has the column."""
    assert source is not None
    reading = _reading(options)
    table = read_other(source, reading)
    conditions = [
        text
        for text in where
        if (entry := parsed(text, table.frame.columns)) and entry.column not in str(dict(options).get("where", ""))
        if entry.sign != "!=" or not cells_equal(table.frame[entry.column], [entry.value], table.decimal)[1]
    ]
    with reading.errors():
        chosen = edited_table(replace(table, notes=()), RowSettings(where=tuple(conditions)))
    return replace(chosen, notes=(*table.notes, *map(reading.reworded, chosen.notes)))


def placed_population(
    table: Table,
    ids: pd.Index,
    boundaries: "Boundaries | None",
    column: str | None,
    options: tuple[tuple[str, Any], ...],
) -> Population:
    reading = _reading(options)
    found = place_other(table, ids, boundaries, column, reading)
    notes = (*table.notes, *found.notes)
    ids_of_rows = row_ids(table, found, None)
    rows = Rows(table.frame, ids_of_rows, table.decimal, notes=notes, placement=found, left_out=table.left_out)
    guessed = {"population_id": found.settings.get("data_id"), "population_options": reading.with_join(found.settings)}
    return Population(rows, found, reading, guessed)


def people_of(
    population: Population, cases: Counted, counting: CountingSettings, ids: pd.Index
) -> tuple[Counted, list[str]]:
    """Its rows that lie in an area and are not totals of others."""
    rows, settings, size = population.rows, cases.settings, size_column(cases.settings)
    if size not in rows.frame:
        raise InputError(
            f"Choose the population table's column as the exposure. It has {listing(rows.frame.columns, 25)}.",
            remedies=using("exposure", usual_columns("exposure", rows.frame.columns)),
            asks_for="exposure",
        )
    terms = [name for name in explaining_columns(settings) if name in rows.frame]
    placement = population.placement
    with population.reading.errors():
        frame, notes = typed(rows.frame[[size, *terms]], settings, rows.decimal, counting.as_written)
        amount = frame[size].to_numpy()
        refuse_rows(frame, size, amount < 0, "is negative", "Correct these rows.")
    labels, area = rows.frame.drop(columns=[size, *placement.columns], errors="ignore"), placement.area
    figures = Figures(labels, placement.places(len(ids)), area >= 0, amount, None, time=settings.time)
    kept = area >= 0
    if not counting.as_written:
        needed = [*terms, *counting.exposure_per]
        totals = find_totals(figures, needed, known=earlier_totals(rows, placement, figures, (size, None), needed))
        notes += [f"Left out {counted(int(part.sum()), 'row')}: {reason}." for reason, part in totals.left_out.items()]
        notes += [*totals.cautions, *outsiders(figures.take(totals.kept), ids.tolist())[1]]
        figures, kept = figures.take(totals.kept), kept & totals.kept
    if outside := int((~figures.matched).sum()):
        named = listing(placement.given[np.unique(figures.place[~figures.matched]) - len(ids)])
        notes.append(f"Left out {counted(outside, 'row')} of places that the map lacks: {named}.")
    people = Counted(frame, labels, area, settings).take(kept)
    if not len(people):
        raise InputError(
            "No row of the population table matches an area. Check its ids.",
            remedies=placement.remedies,
            asks_for="population_id",
        )
    people, of_periods = in_each_period(people, cases)
    notes += of_periods
    notes += _added_over(people, cases, population_keys(cases, people, counting))
    return people, [*rows.notes, *map(population.reading.reworded, notes)]


def _added_over(people: Counted, cases: Counted, keys: list[str]) -> list[str]:
    """Says over what the population is summed, and doubts periods for which there may be no cases."""
    cells, notes = people.cells(keys), list[str]()
    over = {
        name: levels
        for name, _, levels in people.figures().categories(_MOST_LEVELS)
        if name not in keys and len(people.cells([*keys, name])) > len(cells)
    }
    for name, levels in over.items():
        if not holds_periods(people.labels[name]):
            continue
        seen = match_ids(levels, distinct_ids(cases.labels[name])[1]).position >= 0 if name in cases.labels else None
        if seen is None or not seen.all():
            only = [] if seen is None else [f"{name}={level}" for level in levels[seen]]
            notes.append(
                Caution(
                    f"It was added up over {quoted(name)} ({listing(levels)}), but the cases do not show that they "
                    "cover all of these. If they do not, the rates are too low.",
                    [Remedy.of("Keep the periods that have cases", where=tuple(only))] * bool(only),
                    "where",
                )
            )
    if over and not notes:
        notes.append(f"It was added up over {listing(over)}.")
    if not over and len(cells) < len(people):
        notes.append(Caution(f"{counted(len(people) - len(cells), 'row')} repeat an area, and were added to it."))
    return notes
