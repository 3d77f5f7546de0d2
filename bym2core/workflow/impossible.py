"""Amounts that no row can have: negative ones, claims without exposure, and more successes than trials."""

import numpy as np

from bym2core.io.rows.cancellations import netting
from bym2core.io.rows.ledger import Ledger
from bym2core.io.rows.sentinels import treating_as_missing
from bym2core.messages import InputError, counted, listing, quoted, rows_named
from bym2core.model.families import FAMILIES
from bym2core.model.responses import NO_NEGATIVE_COSTS, refuse_rows
from bym2core.notes import Caution, Remedy
from bym2core.workflow.counted import Counted
from bym2core.workflow.rows import AMOUNTS, columns_in, explaining_columns, size_column

_MOST_CODES = 3


def netted(rows: Counted, ledger: Ledger) -> tuple[Counted, list[str]]:
    """With transactions that are only part of a policy merged into it."""
    settings, size, figures = rows.settings, size_column(rows.settings), rows.figures()
    amounts = [name for name in columns_in(settings, AMOUNTS) if name in rows.frame]
    negative = [name for name in amounts if (rows.frame[name].to_numpy() < 0).any()]
    unexposed = figures.exposure is not None and (figures.events[figures.exposure == 0] > 0).any()
    if FAMILIES[settings.family].measured or not (negative or unexposed):
        return rows, []
    terms = [name for name in (*explaining_columns(settings), *columns_in(settings, ("offset",))) if name in rows.frame]
    cell, period = rows.cells(terms).of_row, rows.codes([settings.time])[0] if settings.time else None
    found = netting(rows.frame[amounts], size if size in amounts else None, rows.area, cell, rows.labels, period)
    if found is None or not (found.by or negative):
        return rows, []
    fault = " or ".join(
        [f"{listing(negative)} is negative"] * bool(negative) + ["a claim has no exposure"] * bool(unexposed)
    )
    leaving = [Remedy.of("Leave out every negative row", where=tuple(f"{name}>=0" for name in negative))] * bool(
        negative
    )
    if found.unsettled.any():
        raise InputError(
            f"In {rows_named(rows.frame.index[found.unsettled])}, {fault}, by more than the other rows of that area"
            f"{', that period' * bool(settings.time)} and those covariates hold. "
            "Add the rows that they cancel, or correct them.",
            remedies=leaving,
        )
    merged = rows.merged(found.groups, empty_is_zero=True)
    ledger.enter("Cancellations netted off", merged.sums() - rows.sums())
    where = f"{counted(int(found.negative.sum()), 'row')} ({rows_named(rows.frame.index[found.negative])})"
    said = f"In {where}, {fault}. They were taken for transactions, such as cancellations, and netted against"
    if found.by:
        return merged, [f"{said} the rows of the same {quoted(found.by)}, or else others like them in that area."]
    return merged, [Caution(f"{said} like rows of their area, since no column names the policy.", leaving)]


def refuse_codes(rows: Counted) -> None:
    """A few impossible whole numbers, such as -1, mostly stand for missing ones. The model refuses any others."""
    settings, family = rows.settings, FAMILIES[rows.settings.family]
    if family.measured:
        return
    figures, response, size = rows.figures(), str(settings.response), size_column(settings)
    events = figures.events
    faults = [(response, events < 0, "is negative", NO_NEGATIVE_COSTS if family.in_money else "Counts cannot be.")]
    if size and figures.exposure is not None:
        above = events > family(events, figures.exposure).largest()
        faults.append((size, figures.exposure < 0, "is negative", "It cannot be."))
        faults.append((response, above, f"is more than the number of {family.size_title}", "Check the two columns."))
    for name, wrong, fault, fix in faults:
        codes = np.unique(rows.frame[name].to_numpy()[wrong])
        if 0 < len(codes) <= _MOST_CODES and (codes % 1 == 0).all() and wrong.mean() < 0.5:
            fix += " Leave a missing value empty."
            refuse_rows(rows.frame, name, wrong, fault, fix, [treating_as_missing(name, codes.tolist())])
