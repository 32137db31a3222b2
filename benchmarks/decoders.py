"""Every other decoder, trained, quantized and replayed on an emulated Cortex-M4.

python -m benchmarks.decoders [costs] [planted] [real]; the models are left in n2g-out/decoders.
"""

import logging
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import markdown_table, shared_data
from benchmarks.decoder_studies import grip_study, walk_study
from n2g_edge.compiler.build import build_model
from n2g_edge.compress.apply import apply_recipe
from n2g_edge.compress.recipe import load_recipe
from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.data.study.study import Study, load_study
from n2g_edge.evaluation.scores import Scores, score_visit
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames
from n2g_edge.model_file import Model, save_model
from n2g_edge.models.fit import fit_model
from n2g_edge.target import load_target
from tests.models.comparison.planted import freezing_visit, stepping_visit, study_of

OUTPUT = Path("n2g-out/decoders")
REPLAYED_STEPS = 150
DEVICE_HEADERS = ["Cycles a step", "Flash B", "RAM B", "Mismatches"]
DEFAULTS = ["beta", "ridge", "wiener", "elastic-net", "mlp", "xgboost", "cnn1d", "lstm"]
VARIANTS: list[tuple[str, dict[str, Any]]] = [
    ("beta", {"relative": False}),
    ("beta", {"control": "dual"}),
    ("beta", {"bursts": True}),
    ("wiener", {"normalise": "median"}),
    ("wiener", {"spoc": True}),
]


@dataclass(frozen=True)
class Trial:
    study: Study
    model: Model
    test: Scores

    def on_device(self) -> list[str]:
        graph = self.model.graph
        frames = graph.to_counts(self.study.test.lfp.samples[: REPLAYED_STEPS * graph.step_frames])
        with tempfile.TemporaryDirectory() as folder:
            build = build_model(self.model, load_target("cortex-m4"), Path(folder) / "build")
            found, expected = run_frames(build, frames), Reference(graph).run(frames)
        mismatches = np.count_nonzero((found.values != expected.value) | (found.flags != expected.flags))
        cycles = round(np.mean(found.cycles[graph.warmup_steps :]))
        return [f"{figure:,}" for figure in (cycles, build.flash_bytes, build.ram_bytes, mismatches)]


def trial(study: Study, kind: str, options: dict[str, Any] | None = None) -> Trial:
    model = fit_model(study, kind, options)
    smaller = apply_recipe(model, study, load_recipe("int8")[1], "int8")
    if not options:
        save_model(model, OUTPUT / f"{study.name}-{kind}.n2g")
        save_model(smaller, OUTPUT / f"{study.name}-{kind}-int8.n2g")
    return Trial(study, smaller, score_visit(smaller, study, study.test))


def title(kind: str, options: dict[str, Any]) -> str:
    return "`" + " ".join([kind, *(f"{key}={value}".lower() for key, value in options.items())]) + "`"


def costs(folder: Path) -> None:
    study, rows = load_study(write_simulated_study(folder)), []
    for kind, options in [*((kind, {}) for kind in DEFAULTS), *VARIANTS]:
        done = trial(study, kind, options)
        gap = abs(done.test.mae - done.test.float_mae)
        rows.append([title(kind, options), f"{gap:.4f}", *done.on_device()])
    print("One simulated participant")
    print(markdown_table(["Model", "Gap to float", *DEVICE_HEADERS], rows))


def planted(folder: Path) -> None:
    study, rows = study_of(freezing_visit, count=4, seconds=60), []
    for kind in ("logistic", "cnn1d", "lstm"):
        done = trial(study, kind)
        held_out = done.model.provenance["training"]["leave_one_recording_out"][-1]["auc"]
        rows.append([f"`{kind}`", f"{done.test.extra['auc']:.3f}", f"{held_out:.3f}", *done.on_device()])
    print("Planted freezing (simulated)")
    print(markdown_table(["Model", "Test AUC", "Leave-one-out AUC", *DEVICE_HEADERS], rows))
    print("\nPlanted stepping phase (simulated)")
    stepping(study_of(stepping_visit, seconds=60))


def stepping(study: Study) -> None:
    done = trial(study, "hmm-mar")
    rates = done.test.extra["states"]
    rows = [
        [name, *(f"{rate[key]:.2f}" for key in ("detection_rate", "false_positive_rate"))]
        for name, rate in rates.items()
    ]
    print(markdown_table(["State", "Detection", "False positives"], rows))
    print(f"{done.test.outputs} outputs;", dict(zip(DEVICE_HEADERS, done.on_device(), strict=True)))


def real(folder: Path) -> None:
    study, rows = load_study(grip_study(shared_data(), folder)), []
    for kind in ("wiener", "elastic-net", "mlp", "xgboost"):
        done = trial(study, kind)
        best = {row["site"]: row["best_r2"] for row in done.model.provenance["training"]["channel_sites"]}
        figures = (done.test.r2, best["ECoG"], best["STN"])
        rows.append([f"`{kind}`", *(f"{figure:.2f}" for figure in figures), *done.on_device()])
    print(f"Grip force (real), {done.test.outputs} test outputs")
    print(markdown_table(["Model", "Test R2", "Best ECoG R2", "Best STN R2", *DEVICE_HEADERS], rows))
    print("\nStepping phase (real)")
    stepping(load_study(walk_study(shared_data(), folder)))


def main() -> None:
    logging.getLogger("n2g_edge").setLevel(logging.ERROR)
    parts = {part.__name__: part for part in (costs, planted, real)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))
        print(flush=True)


if __name__ == "__main__":
    main()
