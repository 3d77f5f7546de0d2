"""Choosing one area, from a list or, on a large map, by typing."""

import pandas as pd

from bym2core.ids import match_ids
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.ui.form import Form
from bym2core.workflow.pipeline import Pipeline

MOST_LISTED = 2_000


def pick_area(pipeline: Pipeline, form: Form, label: str, name: str, empty: str) -> str | None:
    """The id chosen, or on a large map whatever was typed, for `area_id`."""
    ids = pipeline.unedited_graph().ids
    if len(ids) > MOST_LISTED:
        return form.text(label, name, placeholder=f"{empty}. Type an id or a name")
    names = pipeline.names() or ids
    titles = {
        area: area if title in (area, "") else f"{title} ({area})" for area, title in zip(ids, names, strict=True)
    }
    return form.select(label, name, titles, empty)


def area_id(pipeline: Pipeline, typed: str) -> str:
    """The area with this id, or else the only one with this name."""
    ids = pipeline.unedited_graph().ids
    (position,) = match_ids(pd.Index([typed], dtype="str"), ids).position
    if position >= 0:
        return ids[position]
    named = [ids[at] for at, name in enumerate(pipeline.names() or ()) if name.casefold() == typed.casefold()]
    if len(named) > 1:
        raise InputError(f"{counted(len(named), 'area')} are named {quoted(typed)}. Type an id: {listing(named)}.")
    if not named:
        raise InputError(f"There is no area {quoted(typed)}. Ids look like {listing(ids, 3)}; the map can search them.")
    return named[0]
