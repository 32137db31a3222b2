"""Three networks from ONNX files: their distance from onnxruntime, and their cost on the Cortex-M7."""

import logging
import tempfile
from pathlib import Path

from benchmarks.common import markdown_table, shared_data
from benchmarks.speed import number
from n2g_edge import compile_model, compress_model, evaluate_model, import_network, replay, train_model

NETWORKS = ("n2gnet_plain", "shallow_fbcsp", "eegnet")
SIZES_OF_PLAIN = {"filters": 12, "taps": 33, "squeeze": 6, "hidden": 24, "slices": 48, "head": 8, "merge": 2}


def costs(model, recording, folder):
    build = compile_model(model, folder / "build", target="cortex-m7")
    replayed = replay(build.path, recording, output=folder / "trace.csv", stop=8)
    assert replayed.passed
    return map(number, (replayed.cycles.max, build.flash_bytes, build.ram_bytes))


def main():
    logging.disable()
    study, rows = shared_data() / "eeg" / "S004", []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for network in NETWORKS:
            imported = import_network(
                shared_data() / "onnx" / f"{network}.onnx", study, folder / "a.n2g", band=(8, 100)
            )
            small = compress_model(imported.path, folder / "b.n2g")
            test = evaluate_model(small.path).test
            figures = f"{test.float_mae:.3f}", f"{test.fixed_point_error:.4f}"
            rows.append([f"`{network}`", *figures, *costs(small.path, study / "run11.edf", folder)])
        ours = train_model(study, folder / "a.n2g", options=SIZES_OF_PLAIN, steps=3)
        rows.append(
            ["Our N2GNet at the first one's sizes", "", "", *costs(ours.path, study / "run11.edf", folder)]
        )
    print(markdown_table(["Network", "Test MAE", "Distance", "Cycles (estimated)", "Flash", "RAM"], rows))


if __name__ == "__main__":
    main()
