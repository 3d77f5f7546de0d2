"""A small portfolio as the files that a user would bring."""

import json

import numpy as np
import pandas as pd

from bym2core.io.source import Source
from bym2core.settings import Settings
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline
from tests.analysis.simulated import HELD, portfolio

SIDE = 5
IDS = [f"a{number:03}" for number in range(SIDE * SIDE)]
HOSTILE = ["{{ 1+1 }}", "</script><b>x</b>", "=1+1", "`a` & 'b'", "Zürich 東京"]
COUNTS = {"response": "claims", "exposure": "years", "fixed": HELD}


def areas_source(ids=IDS):
    features = []
    for number, name in enumerate(ids):
        row, column = divmod(number, SIDE)
        ring = [[4 + (column + x) / 8, 51 - (row + y) / 8] for x, y in [(0, 0), (0, 1), (1, 1), (1, 0), (0, 0)]]
        properties = {"code": name, "name": HOSTILE[row], "height": float(np.sin(number)), "people": 100 + number}
        features.append(
            {"type": "Feature", "properties": properties, "geometry": {"type": "Polygon", "coordinates": [ring]}}
        )
    return Source("areas.geojson", json.dumps({"type": "FeatureCollection", "features": features}).encode())


def csv_source(frame, name="policies.csv", **options):
    return Source(name, frame.to_csv(index=False, **options).encode())


def policies():
    return portfolio(SIDE, 1200)[0].round(3)


def current_source():
    return csv_source(pd.DataFrame({"code": IDS, "factor": np.repeat([1.0, 1.3, 1.2, 0.9, 0.7], SIDE)}), "current.csv")


def pipeline_of(table=None, ids=IDS, **settings):
    inputs = Inputs((areas_source(ids),), csv_source(policies() if table is None else table))
    return Pipeline(inputs, Settings().updated(COUNTS | settings))


def write_inputs(pipeline, folder):
    for _, source in pipeline.inputs.by_role():
        (folder / source.name).write_bytes(source.content)
