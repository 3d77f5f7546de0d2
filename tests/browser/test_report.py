import re
from dataclasses import replace

import pytest

from bym2core.viz.report.page import report_page
from bym2core.workflow import report
from tests.workflow.files import pipeline_of

CAUTION = "Some rows of the table repeat their area's population, so it may be counted more than once. " * 2
ONLY_THE_FRONT = "body > :not(.front) { display: none; }"


@pytest.fixture(scope="module")
def pipeline():
    return pipeline_of(bands=3, title="Territories for the coming year", author="The pricing team")


def test_page_one_is_one_page_and_the_map_gives_way_to_cautions(browser, pipeline, monkeypatch):
    monkeypatch.setattr(report, "report_page", dict)  # The pictures are drawn once.
    values, heights = report.report_html(pipeline), []
    summary = values["summary"]
    with browser.new_context(viewport={"width": 680, "height": 900}) as context:
        page = context.new_page()
        page.emulate_media(media="print")
        for count in (0, 8, 25):
            cautions = tuple(f"{number}. {CAUTION}" for number in range(count))
            page.set_content(report_page(**values | {"summary": replace(summary, cautions=cautions)}))
            page.add_style_tag(content=ONLY_THE_FRONT)
            assert page.locator(".front li:visible").count() == count
            heights.append(page.locator(".front .map").bounding_box()["height"])
            for paper in ("A4", "Letter"):
                assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1, (count, paper)
    assert heights[0] > heights[1] > heights[2] > 0
