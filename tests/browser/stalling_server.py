"""The app, except that its first fit never ends until it is cancelled."""

import sys
import time

from bym2core.analysis.smoothing import Smoothing
from bym2core.cli.main import main

real_run = Smoothing.run


def stall_once(smoothing, progress):
    Smoothing.run = real_run
    while True:
        progress(0.5, "Stalling")
        time.sleep(0.05)


if __name__ == "__main__":
    Smoothing.run = stall_once
    sys.exit(main())
