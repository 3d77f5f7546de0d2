"""A small map, and tables to place on it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from bym2core.io.joins.hypotheses import Areas
from bym2core.io.tables.table import Table
from bym2core.notes import Caution
from bym2core.settings import JoinSettings
from bym2core.workflow.joining import placed

NAMES = [start + end for start in ("Ash", "Brom", "Cul", "Dun", "Eg", "Farn") for end in ("wick", "ley", "ford", "ton")]
CODES = [f"41{3 * number + 1:03}" for number in range(len(NAMES))]
COUNT, ACROSS, WEST, SOUTH, STEP = len(NAMES), 6, 9.0, 48.0, 0.25
IN_ORDER = list(range(COUNT))


def areas_of(ids=CODES, crs=4326, **columns):
    row, column = np.divmod(np.arange(len(ids)), ACROSS)
    west, south = WEST + STEP * column, SOUTH + STEP * row
    frame = gpd.GeoDataFrame(
        columns, index=range(len(ids)), geometry=shapely.box(west, south, west + STEP, south + STEP), crs=4326
    )
    index = pd.Index(ids, dtype="str")
    return Areas(index, frame.to_crs(crs).set_axis(index))


def table_of(columns):
    return Table(pd.DataFrame(columns).astype("str"))


def place(columns, areas=None, lookup=None, **settings):
    return placed(table_of(columns), areas or areas_of(), JoinSettings(**settings), lookup and table_of(lookup))


def cautions(placement):
    return [note for note in placement.notes if isinstance(note, Caution)]
