"""Check, with uv's resolver, that installing bym2 compiles nothing on any platform that we support.

pip takes the newest release of a package even where only an older one has a wheel. So it is not enough that some
choice of wheels exists: it must be the choice that a plain install makes. The answer changes as packages are
released, so this is `make wheels`, and not a test.
"""

import os
import subprocess
import sys
from itertools import product
from pathlib import Path

PLATFORMS = ("x86_64-manylinux_2_28", "x86_64-pc-windows-msvc", "aarch64-apple-darwin", "x86_64-apple-darwin")
PYTHONS = ("3.11", "3.12", "3.13")
OLDEST_MACOS = "14.0"
PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"


def resolved(platform: str, python: str, *options: str) -> set[str]:
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), "--quiet", "--no-annotate", "--no-header"]
    command += ["--python-platform", platform, "--python-version", python, *options]
    done = subprocess.run(
        command, env=os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}, capture_output=True, text=True
    )
    if done.returncode:
        raise SystemExit(f"{platform}, Python {python}: {done.stderr}")
    return set(done.stdout.split())


def main() -> int:
    failed = False
    for platform, python in product(PLATFORMS, PYTHONS):
        compiled = resolved(platform, python) - resolved(platform, python, "--only-binary", ":all:")
        print(f"{platform}, Python {python}:", f"no wheel for {sorted(compiled)}" if compiled else "wheels only")
        failed |= bool(compiled)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
