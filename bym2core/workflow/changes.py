"""Every change that the user has made to how the table is read, chosen and joined, each with its undoing."""

from dataclasses import dataclass, fields
from typing import Any

from bym2core.messages import quoted
from bym2core.settings import Settings

_WORDING = {
    "sheet": "Read the sheet {}",
    "data_encoding": "Read the text as {}",
    "separator": "Split the fields at {}",
    "decimal": "Read {} as the decimal mark",
    "header": "Take the column names from row {}",
    "fill_down": "Fill the labels of {} down",
    "visible_only": "Leave out the rows that the sheet hides",
    "wide": "Stack the columns {} by period",
    "where": "Keep the rows where {}",
    "missing": "Read {} as missing",
    "zero": "Read {} as zero",
    "recode": "Recode {}",
    "count_rows": "Count each row as one case",
    "data_id": "Take the area ids from {}",
    "id_rule": "Change the table's ids by the rule {}",
    "area_key": "Compare them with the boundaries' {}",
    "area_rule": "Change the areas' ids by the rule {}",
    "assign": "Give an id its area: {}",
    "coordinates": "Place the rows by the coordinates in {}",
    "coordinates_crs": "Take those coordinates to be in {}",
    "lookup_code": "Take the lookup table's codes from {}",
    "lookup_area": "Take the lookup table's areas from {}",
    "lookup_weight": "Give a code in several areas to the one with most {}",
    "lookup_options": "Read the lookup table with {}",
    "drop_unmatched": "Leave out the rows that match no area",
    "as_written": "Use totals and codes as they are written",
    "exposure_once": "Count the exposure once for each area",
    "exposure_per": "Count the exposure once for each area and {}",
    "population_id": "Take the population's area ids from {}",
    "population_options": "Read the population with {}",
    "standard_cases": "Take the standard's cases from {}",
    "standard_population": "Take the standard's population from {}",
    "standard_rate": "Take the standard's rates from {}",
    "standard_per": "Take the standard's rates to be per {}",
    "standard_options": "Read the standard with {}",
}


@dataclass(frozen=True)
class Change:
    text: str
    undo: dict[str, Any]
    """The settings that take it back."""


def changes_of(settings: Settings) -> list[Change]:
    """In the order in which they act."""
    changes = []
    for group in (settings.table, settings.rows, settings.join, settings.counting):
        for setting in fields(group):
            value, wording = getattr(group, setting.name), _WORDING[setting.name]
            if isinstance(value, tuple):
                for entry in value:
                    shown = "=".join(map(str, entry)) if isinstance(entry, tuple) else entry
                    others = [other for other in value if other != entry]
                    changes.append(Change(wording.format(quoted(shown)), {setting.name: others}))
            elif value != setting.default:
                changes.append(Change(wording.format(quoted(value)), {setting.name: None}))
    return changes
