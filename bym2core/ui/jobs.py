"""Long work in a thread of its own, so that the page stays alive and the work can be cancelled."""

import threading
from collections.abc import Callable

from bym2core.messages import Progress

Work = Callable[[Progress], object]


class _Cancelled(Exception):
    pass


class Job:
    def __init__(self, work: Work) -> None:
        self.share, self.step = 0.0, "Starting"
        self.error: Exception | None = None
        self.cancelled = False
        self._ended = threading.Event()
        threading.Thread(target=self._run, args=(work,), name="bym2 job", daemon=True).start()

    @property
    def running(self) -> bool:
        return not (self._ended.is_set() or self.cancelled)

    @property
    def succeeded(self) -> bool:
        return self._ended.is_set() and not self.cancelled and self.error is None

    def wait(self, seconds: float) -> None:
        self._ended.wait(seconds)

    def cancel(self) -> None:
        """The work stops when it next reports progress."""
        self.cancelled = True

    def _report(self, share: float, step: str) -> None:
        if self.cancelled:
            raise _Cancelled
        self.share, self.step = min(max(share, self.share), 1.0), step

    def _run(self, work: Work) -> None:
        try:
            work(self._report)
        except _Cancelled:
            pass
        except Exception as error:
            self.error = error
        finally:
            self._ended.set()
