"""Redraw the pictures in docs/images: `python -m tests.browser.screenshots`."""

from playwright.sync_api import sync_playwright

from tests.browser.harness import ROOT, Visitor, serve
from tests.conftest import CHROMIUM_FLAGS, find_chromium

IMAGES = ROOT / "docs" / "images"


def photograph(visitor, name):
    visitor.map()
    visitor.page.mouse.move(0, 0)
    visitor.page.screenshot(path=IMAGES / name)


def main():
    with serve() as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=CHROMIUM_FLAGS)
        with Visitor(browser, url, viewport=(1280, 790)) as visitor:
            visitor.click("Motor portfolio", until="How much follows the map?")
            photograph(visitor, "results.png")
            visitor.click("Factors", until="Downloads")
            visitor.fill("Cap", 1.8)
            visitor.fill("Number of bands", 6)
            photograph(visitor, "factors.png")


if __name__ == "__main__":
    main()
