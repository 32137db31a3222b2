"""Each recipe's accuracy and cost from its compiled firmware, on the simulated cohort and the real walk.

Takes about 9 minutes of one core.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import markdown_table, shared_data
from benchmarks.student_endurance import FAULTS, RECOVERY_S, with_fault
from n2g_edge.budget import Budget
from n2g_edge.compiler.build import Build
from n2g_edge.data.io.read import read_for_model
from n2g_edge.data.study.study import Visit, load_study
from n2g_edge.evaluation.device import measure_device
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.evaluation.scores import score_visit
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.device import Block
from n2g_edge.hil.devices.run import run_frames
from n2g_edge.training.metrics import kendall_tau
from n2g_edge.workflow.compile import compile_model
from n2g_edge.workflow.compress import compress_model
from n2g_edge.workflow.train import train_model

OUTPUT = Path("n2g-out/cohort")
TARGETS = {"int8": "cortex-m7", "pruned": "cortex-m7", "implant": "implant"}
WALK_ARTEFACT_S = (8.5, 20.5)
GAINS = [(0.7, 1), (1.4, 1), (1, 0.7), (1, 1.4)]


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def builds_of(model: Path, scratch: Path):
    for recipe, target in TARGETS.items():
        smaller, seconds = timed(
            compress_model, model, model.with_stem(f"{model.stem}-{recipe}"), recipe=recipe
        )
        yield recipe, compile_model(smaller.path, scratch / recipe, target=target).build, seconds


def replayed(build: Build, samples: np.ndarray) -> tuple[Block, int]:
    frames = build.graph.to_counts(samples)
    # QEMU counts the same instructions as the simulator, and runs the large model several times faster.
    device = "qemu" if build.model.recipe == "int8" and shutil.which("qemu-system-arm") else "sim"
    block, expected = run_frames(build, frames, device), Reference(build.graph).run(frames)
    return block, int(((block.values != expected.value) | (block.flags != expected.flags)).sum())


def scored(build: Build, block: Block, visit: Visit) -> tuple[np.ndarray, np.ndarray]:
    graph = build.graph
    labels = visit.label[graph.step_frames - 1 :: graph.step_frames][graph.warmup_steps :]
    outputs = block.values[graph.warmup_steps :] * graph.output_scale
    return outputs[np.isfinite(labels)], labels[np.isfinite(labels)]


def mae(build: Build, block: Block, visit: Visit) -> float:
    outputs, labels = scored(build, block, visit)
    return float(np.abs(outputs - labels).mean())


def robustness(build: Build, clean: Block, visit: Visit) -> list[float]:
    """Return the worst gain change's cost in MAE, and the worst distance from 10 s after a fault."""
    graph, samples = build.graph, visit.lfp.samples
    costs = [mae(build, run_frames(build, graph.to_counts(samples * gain)), visit) for gain in GAINS]
    rng, rate, distances = np.random.default_rng(0), graph.outputs_per_second, []
    for fault in FAULTS:
        frames, spacing = graph.to_counts(samples), round(25 * rate)
        starts = range(int(rng.integers(graph.warmup_steps, spacing)), len(clean.values) - spacing, spacing)
        ends = [with_fault(frames, graph, fault, start, rng) for start in starts]
        apart = np.abs(run_frames(build, frames).values.astype(int) - clean.values) * graph.output_scale
        distances += [
            apart[end + round(RECOVERY_S * rate) : start + spacing].max()
            for start, end in zip(starts, ends, strict=True)
        ]
    return [max(costs) - mae(build, clean, visit), max(distances), len(distances)]


def cohort(scratch: Path) -> None:
    accuracy, sturdiness = [], []
    figures: dict[str, list] = {recipe: [] for recipe in ("float", *TARGETS)}
    for path in sorted(shared_data().glob("cohort/*/study.toml")):
        study = load_study(path)
        trained, seconds = timed(train_model, path, OUTPUT / f"{study.name}.n2g")
        test = score_visit(trained.model, study, study.test)
        figures["float"].append([test.mae, test.kendall_tau, seconds])
        for recipe, build, seconds in builds_of(trained.path, scratch):
            block, mismatches = replayed(build, study.test.lfp.samples)
            warm = slice(build.graph.warmup_steps, None)
            power = measure_device(build.model, study, Budget.of(build.target), 0).power_uw
            quality = [mae(build, block, study.test), kendall_tau(*scored(build, block, study.test)), seconds]
            costs = [build.flash_bytes, build.ram_bytes, block.instructions[warm].mean(), power]
            figures[recipe].append([*quality, *costs, mismatches])
            if recipe == "implant":
                gain, distance, faults = robustness(build, block, study.test)
                sturdiness.append([study.name, f"{gain:+.4f}", f"{distance:.4f}", faults])
        errors = [test.constant_mae, *(rows[-1][0] for rows in figures.values())]
        accuracy.append([study.name, test.beta_power_kendall_tau, test.kendall_tau, *errors])

    accuracy.append(["mean", *np.mean([row[1:] for row in accuracy], axis=0)])
    headers = [
        "Simulated",
        "Beta power tau",
        "Float tau",
        "Constant MAE",
        *(f"{name} MAE" for name in figures),
    ]
    print(markdown_table(headers, [[row[0], *(f"{x:.4f}" for x in row[1:])] for row in accuracy]), end="\n\n")
    rows = []
    for recipe, measured in figures.items():
        styles = (".4f", ".3f", ".0f", ",.0f", ",.0f", ",.0f", ",.1f")
        cells = [format(mean, style) for mean, style in zip(np.mean(measured, axis=0), styles, strict=False)]
        ending = ["-"] * 5 if recipe == "float" else [sum(row[-1] for row in measured)]
        rows.append([recipe, TARGETS.get(recipe, "-"), *cells, *ending])
    headers = ["Recipe", "Target", "MAE", "Tau", "CPU s", "Flash", "RAM", "Instructions", "uW (estimated)"]
    print(markdown_table([*headers, "Mismatches"], rows), end="\n\n")
    headers = ["Student", "MAE cost of the worst gain", "Worst distance from 10 s after a fault", "Faults"]
    print(markdown_table(headers, sturdiness), end="\n\n", flush=True)


def walk(scratch: Path) -> None:
    folder, rows = shared_data() / "walk", []
    trained = train_model(folder / "study.toml", OUTPUT / "walk.n2g")
    samples = read_for_model(
        folder / "walk.csv", trained.model.channels, trained.model.sample_rate_hz
    ).samples
    for recipe, build, _ in builds_of(trained.path, scratch):
        block, mismatches = replayed(build, samples)
        apart = np.abs(block.values * build.graph.output_scale - predict_float(build.model, samples))
        steps = np.arange(len(apart))
        time_s, warm = (steps + 1) / build.graph.outputs_per_second, steps >= build.graph.warmup_steps
        inside = (time_s >= WALK_ARTEFACT_S[0]) & (time_s <= WALK_ARTEFACT_S[1])
        errors = apart[warm & ~inside].mean(), apart[warm & ~inside].max(), apart[inside].mean()
        rows.append([recipe, len(apart), mismatches, *(f"{error:.4f}" for error in errors)])
    headers = [
        "Real walk",
        "Outputs",
        "Mismatches",
        "Mean distance from float",
        "Largest",
        "Mean in the artefact",
    ]
    print(markdown_table(headers, rows))


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        cohort(Path(scratch))
        walk(Path(scratch))


if __name__ == "__main__":
    main()
