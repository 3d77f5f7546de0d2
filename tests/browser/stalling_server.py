"""The app, except that its first fit never ends until it is cancelled."""

import sys
import time

from bym2core.analysis import smoothing
from bym2core.cli.main import main

real_fit = smoothing.posterior_of


def stall_once(problem, progress):
    smoothing.posterior_of = real_fit
    while True:
        progress(0.5, "Stalling")
        time.sleep(0.05)


if __name__ == "__main__":
    smoothing.posterior_of = stall_once
    sys.exit(main())
