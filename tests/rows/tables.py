"""Small tables of known truth, and what the workflow makes of them."""

import numpy as np
import pandas as pd

from bym2core.io.source import Source
from bym2core.notes import Caution
from bym2core.settings import Settings
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline
from tests.workflow.files import IDS, areas_source, csv_source

AREAS = areas_source()
MAP_PEOPLE = 100.0 + np.arange(len(IDS))


def strata_table(seed, rate=0.002, **levels):
    """A row for each area and combination of levels, with a population of its own."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([IDS, *levels.values()], names=["area", *levels]).to_frame(index=False)
    size = rng.lognormal(9, 0.6, len(IDS)).repeat(len(table) // len(IDS))
    table["pop"] = np.round(size * rng.uniform(0.7, 1.3, len(table))).astype(int)
    table["cases"] = rng.poisson(rate * table["pop"])
    return table


def with_total(table, column, label, of=None):
    parts = table if of is None else table[table[column].isin(of)]
    keys = [name for name in table if name not in (column, "pop", "cases")]
    total = parts.assign(**{column: label}).groupby([column, *keys], as_index=False, sort=False).sum()
    return pd.concat([table, total], ignore_index=True)


def reading(table, population=None, **settings):
    source = table if isinstance(table, Source) else csv_source(table)
    people = None if population is None else csv_source(population, "population.csv")
    chosen = {"id": "code", "data_id": "area", "response": "cases", "exposure": "pop"} | settings
    return Pipeline(Inputs((AREAS,), source, population=people), Settings().updated(chosen))


def by_area(table, column):
    return table.groupby("area")[column].sum().reindex(IDS, fill_value=0).to_numpy(dtype=float)


def used(pipeline, column):
    data = pipeline.prepared().data
    return data.sums(np.nan_to_num(data.frame[column].to_numpy()))


def assert_reads_as(pipeline, truth):
    np.testing.assert_allclose(used(pipeline, pipeline.settings.model.response), by_area(truth, "cases"))
    np.testing.assert_allclose(used(pipeline, pipeline.settings.model.exposure), by_area(truth, "pop"))
    account = pipeline.tally().reconciliation
    np.testing.assert_allclose(account.loc["Used", ["events", "exposure"]], truth[["cases", "pop"]].sum())


def cautions(pipeline):
    return [note for note in pipeline.data_notes() if isinstance(note, Caution)]


def followed(pipeline, note, which=0):
    return pipeline.updated(**note.remedies[which].keywords)
