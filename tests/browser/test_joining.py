"""A join that fails is repaired without leaving the app."""

import io
import re

import pandas as pd

from bym2core.ui.display import UNEXPECTED
from tests.browser.harness import Visitor, serve
from tests.io.places import NAMES
from tests.workflow.files import areas_source


def test_a_join_is_repaired_in_the_app_and_then_fits(browser, tmp_path):
    ids = ["St. Brendan", "Köln", "Sankt Gallen", *NAMES[:22]]
    written = ["Saint Brendan", "Koeln", "St. Gallen", "The old port", *NAMES[1:22]]
    claims, years = list(range(30, 105, 3)), list(range(1000, 1250, 10))
    (tmp_path / "areas.geojson").write_bytes(areas_source(ids).content)
    pd.DataFrame({"town": written, "claims": claims, "exposure": years}).to_csv(tmp_path / "towns.csv", index=False)
    with serve() as url, Visitor(browser, url) as visitor:
        visitor.upload("Boundaries", tmp_path / "areas.geojson")
        visitor.see("Area name")
        visitor.upload("Table (optional)", tmp_path / "towns.csv")
        visitor.see("4 of 25 rows match no area")
        visitor.click("Take 'Koeln' for 'Köln'", until="3 of 25 rows match no area")
        visitor.click("Accept 2 near matches", until="1 of 25 rows matches no area")
        visitor.choose("Its area", re.compile(NAMES[0]))
        visitor.see("All 25 rows match an area")
        visitor.click("Model", until="What to model")
        visitor.click("Fit", until="How much follows the map?")
        visitor.click("Factors", until="Downloads")
        factors = pd.read_csv(io.BytesIO(visitor.download("CSV")), index_col="id")
        assert factors.loc[ids, "exposure"].tolist() == years
        visitor.click("Show the code", until=f"The old port={NAMES[0]}")
        assert visitor.outside == visitor.errors == visitor.exceptions() == []
        assert UNEXPECTED not in visitor.text()
