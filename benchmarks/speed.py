"""Time and memory on generated inputs, for each solver. Times are in seconds.

The `nuts` part runs where the `nuts` extra is installed. The work is done in child processes, and this one stays
small, because a child's peak memory starts from its parent's.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from bym2core.samples import sample_path

SOLVERS = ["cholmod", "qdldl"] if find_spec("sksparse") else ["qdldl"]


def python(*arguments: object, solver: str = SOLVERS[0]) -> str:
    command = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.run(
        command, env=os.environ | {"BYM2_SOLVER": solver}, check=True, stdout=subprocess.PIPE, text=True
    ).stdout


def report(title: str, *job: object, solvers: list[str] = SOLVERS, repeats: int = 1) -> None:
    for solver in solvers:
        runs = [json.loads(python("benchmarks.jobs", *job, solver=solver).splitlines()[-1]) for _ in range(repeats)]
        figures = ", ".join(f"{name} {statistics.median(run[name] for run in runs):.3g}" for name in runs[0])
        print(f"{title}, {solver}: {figures}", flush=True)


def engine(folder: Path, sizes: tuple[int, ...] = (7_907, 11_200, 32_844), repeats: int = 3) -> None:
    for areas in sizes:
        python("benchmarks.inputs", folder, "counts", areas)
        report(f"{areas:,} areas", "engine", folder, areas, repeats=repeats)


def huge(folder: Path) -> None:
    engine(folder, (112_000, 250_000), repeats=1)


def periods(folder: Path) -> None:
    for areas, count, *job in (
        (100, 20, "type2"),
        (100, 20, "both"),
        (1_146, 10, "both"),
        (1_146, 10, "both", "late"),
        *((2_000, count, "type4") for count in (5, 10, 25, 50)),
        (7_907, 25, "type4"),
        (7_907, 25, "both"),
    ):
        python("benchmarks.inputs", folder, "periods", areas, count)
        report(
            f"{areas:,} areas by {count} periods, {' '.join(map(str, job))}",
            "over_time",
            folder,
            areas,
            *job,
            solvers=SOLVERS[:1],
        )


def policies(folder: Path) -> None:
    for areas, rows, role in ((1_146, 163_212, "covariates"), (11_200, 5_000_000, "rating_factors")):
        python("benchmarks.inputs", folder, "policies", areas, rows)
        report(f"{rows:,} policies in {areas:,} areas, five {role.replace('_', ' ')}", "policies", folder, areas, role)


def maps(folder: Path) -> None:
    python("benchmarks.inputs", folder, "polygons", 32_844)
    report("32,844 polygons", "boundaries", folder, 32_844, solvers=SOLVERS[:1])


def command(folder: Path) -> None:
    fit = ["fit", "--areas", sample_path("nc_sids.zip"), "--id", "FIPS", "--response", "SID74", "--exposure", "BIR74"]
    python("bym2core.cli.main", *fit, "--out", folder / "first")
    fit += ["--out", folder / "again"]
    for title, arguments in (
        ("bym2 --help", ["--help"]),
        ("bym2 fit on North Carolina, from the shapefile", fit),
        ("the same, with neighbours from a file", [*fit, "--graph", folder / "first" / "neighbours.gal"]),
    ):
        times = []
        for _ in range(5):
            start = time.perf_counter()
            python("bym2core.cli.main", *arguments)
            times.append(time.perf_counter() - start)
        print(f"{title}: {statistics.median(times):.3g}", flush=True)


def nuts(folder: Path) -> None:
    if not find_spec("nutpie"):
        print("NUTS is left out. To include it, install the extra: pip install '.[nuts]'")
        return
    python("benchmarks.inputs", folder, "counts", 7_907)
    report("7,907 areas, beside NUTS", "nuts", folder, 7_907, solvers=SOLVERS[:1])


def main() -> None:
    parts = {part.__name__: part for part in (engine, huge, periods, policies, maps, command, nuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts), help="the parts to run")
    with tempfile.TemporaryDirectory() as folder:
        for name in parser.parse_args().only:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
