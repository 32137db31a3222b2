"""`pruned` and `implant`, trained on clean visits with 130 Hz and 50 Hz declared, then disturbed.

Each study's result is a file in the output folder, so a second run makes only what is missing.
"""

import argparse
import json
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel, markdown_table
from benchmarks.recordings import eeg_studies
from n2g_edge import __version__, load_study
from n2g_edge.compress.apply import apply_recipe
from n2g_edge.compress.recipe import load_recipe
from n2g_edge.data.signal.tones import Tones
from n2g_edge.evaluation.stress import stress_test
from n2g_edge.files import file_stem, write_atomic
from n2g_edge.model_file import save_model
from n2g_edge.models.fit import fit_model

TONES = Tones(stimulation_hz=130, mains_hz=50)
RECIPES = ("pruned", "implant")


def stressed(folder: Path, path: Path) -> dict[str, list[dict]]:
    study = replace(load_study(path), tones=TONES)
    stored = folder / f"{file_stem(study.name, study.data_hashes[0][:8], __version__)}.json"
    if not stored.is_file():
        model, results = fit_model(study, "n2gnet"), {}
        for name in RECIPES:
            smaller = apply_recipe(model, study, load_recipe(name)[1], name)
            save_model(smaller, stored.with_name(f"{stored.stem}-{name}.n2g"))
            results[name] = [row.model_dump() for row in stress_test(smaller, study.test)]
        write_atomic(stored, json.dumps(results))
    return json.loads(stored.read_text())


def table(results: list[dict[str, list[dict]]]) -> str:
    """The first row is the MAE over unflagged outputs. The others give what is added to each study's."""
    columns = []
    for name in RECIPES:
        errors, flagged = (
            np.array([[row[key] for row in result[name]] for result in results], float)
            for key in ("unflagged_mae", "flagged_share")
        )
        errors[:, 1:] -= errors[:, :1]
        with warnings.catch_warnings(action="ignore"):  # where every output was flagged, there is no error
            means = np.nanmean(errors, axis=0)
        columns.append([f"{means[0]:.3f}", *("" if np.isnan(mean) else f"{mean:+.3f}" for mean in means[1:])])
        columns.append([f"{share:.0%}" for share in flagged.mean(axis=0)])
    names = [row["description"] for row in results[0][RECIPES[0]]]
    headers = [f"`{name}`, {figure}" for name in RECIPES for figure in ("MAE", "flagged")]
    return markdown_table(["Disturbance", *headers], zip(names, *columns, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("n2g-out/stress"))
    parser.add_argument("--studies", nargs="+", type=Path, help="in place of the 12 people's EEG")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    studies = given.studies or eeg_studies(Path("n2g-out/real/recordings"))
    print(table(in_parallel(partial(stressed, given.output), studies, given.jobs)))


if __name__ == "__main__":
    main()
