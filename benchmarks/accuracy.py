"""Our posteriors against NUTS on the samples, in posterior standard deviations.

python -m benchmarks.accuracy           against the stored NUTS runs in tests/reference
python -m benchmarks.accuracy --sample  against new ones, which needs the `nuts` extra
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bym2core as bc
from bym2core.samples import SAMPLES, sample_path

STORED = Path(__file__).resolve().parents[1] / "tests" / "reference"
COVARIATES = {"nc_sids": ["NWR74"], "tokyo": []}


def errors(study: bc.Study, areas: pd.DataFrame, parameters: pd.DataFrame) -> dict[str, float]:
    def of(*summaries: str) -> np.ndarray:
        return np.array(
            [
                (study.areas[f"{part}_{summary}"] - areas[f"{part}_{summary}"]) / areas[f"{part}_sd"]
                for part in ("total", "structured")
                for summary in summaries
            ]
        )

    def worst_rms(values: np.ndarray) -> float:
        return float(np.sqrt((values**2).mean(axis=1)).max())

    # The precision is left out: under a PC prior it has no finite mean.
    names, columns = parameters.index.drop("precision", errors="ignore"), ["mean", "sd", "q025", "q975"]
    gaps = (study.parameters.loc[names, columns] - parameters.loc[names, columns]).div(
        parameters.loc[names, "sd"], axis=0
    )
    return {
        "means (rms)": worst_rms(of("mean")),
        "worst area": float(np.abs(of("mean")).max()),
        "sds (rms)": worst_rms(of("sd")),
        "95% limits (rms)": worst_rms(of("q025", "q975")),
        "worst parameter summary": float(gaps.abs().to_numpy().max()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sample", action="store_true", help="run NUTS again")
    fresh, rows = parser.parse_args().sample, {}
    warnings.simplefilter("ignore", bc.FitWarning)
    for key, covariates in COVARIATES.items():
        sample = SAMPLES[key]
        data = sample_path(sample.data) if sample.data else None
        study = bc.run(areas=sample_path(sample.areas), data=data, covariates=covariates, **sample.settings)
        if fresh:
            from benchmarks.nuts import reference

            posterior = reference(key, draws=15_000)
            rows[key] = errors(study, posterior.areas, posterior.parameters)
        else:
            areas = pd.read_csv(STORED / f"{key}_areas.csv", dtype={"id": str}).set_index("id")
            rows[key] = errors(study, areas, pd.read_csv(STORED / f"{key}_parameters.csv", index_col="name"))
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
