"""A student of format 5 behind a seeded canceller and a notch, from simulated data. Never regenerate it.

Its input locks to both tones, switches and ramps the current, and then meets full-scale faults.
"""

from pathlib import Path

import numpy as np

from n2g_edge import compile_model, load_model
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames


def assert_recorded_outputs(folder, tmp_path):
    path, expected = folder / "student.n2g", dict(np.load(folder / "expected.npz"))
    model, frames = load_model(path), expected["frames"]
    replayed = run_frames(compile_model(path, tmp_path / "b", target="implant").build, frames)
    for values, flags in (Reference(model.graph).run(frames), (replayed.values, replayed.flags)):
        np.testing.assert_array_equal(values, expected["value"])
        np.testing.assert_array_equal(flags, expected["flags"])
    floats = predict_float(model, frames * model.graph.input_uv_per_lsb)
    np.testing.assert_allclose(floats, expected["float"], atol=1e-3)


def test_the_model_and_its_firmware_give_the_recorded_outputs(tmp_path):
    assert_recorded_outputs(Path(__file__).parent / "canceller_format5", tmp_path)
