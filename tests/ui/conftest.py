"""The app without a browser, used by what its widgets say."""

import pytest
from streamlit.testing.v1 import AppTest

from bym2core.samples import SAMPLES, app_folder, sample_path
from bym2core.ui import warming
from bym2core.ui.display import UNEXPECTED
from bym2core.ui.state import Visit
from bym2core.workflow.inputs import Inputs
from bym2core.workflow.pipeline import Pipeline

PATIENCE_SECONDS = 300
TEXTS = ("title", "subheader", "markdown", "caption", "info", "success", "warning", "error")


class User:
    def __init__(self):
        self.app = AppTest.from_file(str(app_folder() / "app.py"), default_timeout=PATIENCE_SECONDS)
        self.expects_a_crash = False
        self.opened = set()
        self.run()

    @property
    def pipeline(self):
        return self.app.session_state["visit"].pipeline

    @property
    def settings(self):
        return self.pipeline.settings.values()

    def run(self):
        """Draws the page, and draws it again after any work that it started, as a progress bar would."""
        while True:
            for key in self.opened:
                self.app.session_state[key] = True
            self.app.run()
            assert not self.app.exception
            assert self.expects_a_crash or UNEXPECTED not in self.text("error")
            if "Cancel" not in [button.label for button in self.app.button]:
                return self
            for job in self.app.session_state["visit"].jobs.values():
                job.wait(PATIENCE_SECONDS)

    def go(self, page):
        self.app.switch_page(f"pages/{page}.py")
        return self.run()

    def holding(self, sample, fitted=False, **settings):
        """Skips the Data page."""
        chosen = SAMPLES[sample]
        inputs = Inputs.from_paths(sample_path(chosen.areas), data=chosen.data and sample_path(chosen.data))
        pipeline = Pipeline(inputs).updated(**chosen.settings | settings)
        if fitted:
            pipeline.fit()
        self.app.session_state["visit"] = Visit(pipeline)
        return self

    def widget(self, label):
        kinds = ("button", "selectbox", "multiselect", "radio", "checkbox", "number_input", "text_input")
        return next(
            each for kind in (*kinds, "file_uploader") for each in getattr(self.app, kind) if each.label == label
        )

    def click(self, label):
        self.widget(label).click()
        return self.run()

    def set(self, label, value):
        self.widget(label).set_value(value)
        return self.run()

    def upload(self, label, name, content=None):
        """Without `content`, the sample file of that name."""
        content = sample_path(name).read_bytes() if content is None else content
        return self.set(label, (name, content.encode() if isinstance(content, str) else content, "text/plain"))

    def text(self, *kinds):
        """As it would read on the screen."""
        said = " ".join(element.value for kind in kinds or TEXTS for element in getattr(self.app, kind))
        return said.replace("\\", "").replace("\u2060", "")

    def shows_results(self):
        return bool(self.app.get("iframe") or self.app.table or self.app.dataframe or self.app.metric)


@pytest.fixture
def user():
    yield User()
    # While it compiles, numba catches the whole process's warnings, and would take a later test's.
    assert warming.engine_is_ready(PATIENCE_SECONDS)
