"""Start the app, and use it in Chromium as a visitor would: by what the page says."""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from http.client import HTTPConnection, HTTPException
from pathlib import Path
from urllib.parse import urlsplit

ROOT = Path(__file__).resolve().parents[2]
COMMAND = (sys.executable, "-m", "bym2core.cli.main", "--no-browser")
# Long enough for the first fit to compile on a busy machine. Only a failing test waits this long.
PATIENCE_SECONDS = 180

# True once no script has run and nothing has been loading for `quiet` milliseconds on end.
IDLE = """quiet => {
    const app = document.querySelector('[data-testid="stApp"]');
    const idle = app?.dataset.testScriptState === 'notRunning'
        && app.dataset.testConnectionState === 'CONNECTED'
        && !document.querySelector('[data-testid="stSkeleton"], [data-testid="stAppSkeleton"], [data-stale="true"]');
    window.idleSince = idle ? window.idleSince ?? performance.now() : null;
    return idle && performance.now() - window.idleSince >= quiet;
}"""


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_healthy(port):
    connection = HTTPConnection("127.0.0.1", port, timeout=5)
    try:
        connection.request("GET", "/_stcore/health")
        return connection.getresponse().status == 200
    except (OSError, HTTPException):
        return False
    finally:
        connection.close()


@contextmanager
def serve(command=COMMAND, env=None, cwd=ROOT):
    """Run the app on a free loopback port and yield its URL. Its output is printed at the end, for pytest to show."""
    port = free_port()
    with tempfile.TemporaryFile() as log:
        server = subprocess.Popen(
            [*command, "--port", str(port)],
            cwd=cwd,
            env=os.environ | (env or {}),
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=subprocess.STDOUT,
        )
        try:
            deadline = time.monotonic() + PATIENCE_SECONDS
            while not is_healthy(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    raise RuntimeError(f"The app did not start (exit status {server.poll()}).")
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.terminate()
            with suppress(subprocess.TimeoutExpired):
                server.wait(15)
            server.kill()
            server.wait()
            log.seek(0)
            print(log.read().decode(errors="replace"))


def is_local(url):
    parts = urlsplit(url)
    return parts.scheme in ("data", "blob", "about") or parts.hostname in ("127.0.0.1", "localhost", "::1")


def exactly(text):
    return text if isinstance(text, re.Pattern) else re.compile(rf"^\s*{re.escape(text)}\s*$")


class Visitor:
    """One person's browser. Names and labels are whole texts or compiled patterns; every action waits for the app.

    `outside` lists the requests that would have left this machine, which are aborted. `errors` lists uncaught
    JavaScript errors. `page` is Playwright's page, for anything else.
    """

    def __init__(self, browser, url, viewport=(1366, 900), color_scheme="light", path=""):
        self.url = url
        self.outside = []
        self.errors = []
        size = {"width": viewport[0], "height": viewport[1]}
        self.context = browser.new_context(viewport=size, color_scheme=color_scheme, service_workers="block")
        self.context.set_default_timeout(PATIENCE_SECONDS * 1000)
        self.context.route(lambda address: not is_local(address), self._refuse)
        self.page = self.context.new_page()
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.open(path)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.close()

    def close(self):
        self.context.close()

    def open(self, path=""):
        """Load a page by its address, which starts a new session, as a refresh does."""
        self.page.goto(f"{self.url}/{path.lstrip('/')}")
        self.wait()

    def wait(self, quiet_ms=500):
        self.page.evaluate("window.idleSince = null")
        self.page.wait_for_function(IDLE, arg=quiet_ms, polling=25)

    def see(self, text):
        """Wait until this text, or part of a text, is visible. Surer than `wait` before an assertion."""
        # As a pattern, to respect case: an icon's name and its label, "downloadSave study", would match "Downloads".
        pattern = re.compile(re.escape(text)) if isinstance(text, str) else text
        self.page.get_by_text(pattern).filter(visible=True).first.wait_for()
        self.wait()

    def text(self):
        return self.page.get_by_test_id("stApp").inner_text()

    def map(self, number=0):
        """The frame of one of the page's maps, once it has been drawn."""
        frame = self.page.frame_locator("iframe").nth(number)
        frame.locator("body[data-drawn]").wait_for(state="attached")
        return frame

    def exceptions(self):
        """The uncaught Python exceptions on the page."""
        return self.page.get_by_test_id("stException").all_inner_texts()

    def click(self, name, until=None):
        """Click a button, link, tab, expander, checkbox or radio option. The first on the page wins.

        `until` is text to wait for, where the click starts work in the background or opens another page.
        """
        self._control(name).click()
        if until is None:
            self.wait()
        else:
            self.see(until)

    def choose(self, label, *options):
        """Pick an option of a selectbox, or add options to a multiselect."""
        for option in options:
            box = self._widget(label, "stSelectbox", "stMultiSelect").locator("input")
            box.click()
            # Long lists render only the options in view, so narrow the list first.
            if isinstance(option, str):
                box.fill(option)
            self.page.get_by_role("option").filter(has_text=exactly(option)).first.click()
            # Escape closes a multiselect's list, but could empty a selectbox.
            if self._widget(label, "stMultiSelect").count():
                self.page.keyboard.press("Escape")
            self.wait()

    def fill(self, label, value):
        box = self._widget(label, "stTextInput", "stNumberInput", "stTextArea").locator("input, textarea")
        box.fill(str(value))
        box.blur()
        self.wait()

    def upload(self, label, *paths):
        uploader = self._widget(label, "stFileUploader")
        with self.page.expect_response(lambda response: response.request.method == "PUT"):
            uploader.locator("input[type=file]").set_input_files([str(path) for path in paths])
        self.wait(1000)

    def download(self, name):
        with self.page.expect_download() as started:
            self._control(name).click()
        content = Path(started.value.path()).read_bytes()
        self.wait()
        return content

    def screenshot(self, path):
        """The whole page. Streamlit scrolls inside the window, so the window is made as tall as the content."""
        size = self.page.viewport_size
        height = self.page.get_by_test_id("stMain").evaluate("main => main.scrollHeight + main.offsetTop")
        self.page.set_viewport_size(size | {"height": max(height, size["height"])})
        self.wait()
        self.page.screenshot(path=path)
        self.page.set_viewport_size(size)

    def _control(self, name):
        # By the label's own element, since a control's accessible name includes that of its icon.
        controls = self.page.locator("button, a, summary, [role=tab], label:has(input)").filter(visible=True)
        return controls.filter(has=self.page.get_by_text(exactly(name))).first

    def _widget(self, label, *kinds):
        widgets = self.page.locator(", ".join(f'[data-testid="{kind}"]' for kind in kinds)).filter(visible=True)
        return widgets.filter(has=self.page.get_by_test_id("stWidgetLabel").filter(has_text=exactly(label))).first

    def _refuse(self, route):
        self.outside.append(route.request.url)
        route.abort()
