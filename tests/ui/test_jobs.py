"""Background work, and text on its way to the page."""

import threading

from bym2core.ui.jobs import Job
from bym2core.ui.text import plain


def test_cancelling_stops_the_work_at_its_next_report():
    reported, cancelled, finished = threading.Event(), threading.Event(), []

    def work(progress):
        progress(0.4, "Halfway")
        reported.set()
        cancelled.wait(60)
        progress(0.8, "Nearly")
        finished.append(True)

    job = Job(work)
    reported.wait(60)
    assert (job.running, job.share, job.step) == (True, 0.4, "Halfway")
    job.cancel()
    assert not job.running
    cancelled.set()
    job.wait(60)
    assert not (finished or job.succeeded or job.error)


def test_markdown_is_escaped():
    assert plain("![a](b) *c*\n# $d$") == r"\!\[a\]\(b\) \*c\* \# \$d\$"
