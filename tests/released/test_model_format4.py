"""Models of format 4, with the line monitor. Never regenerate them.

They were trained briefly on simulated data. Their input holds a spectral line, a flat lead and clipping.
"""

from pathlib import Path

import numpy as np
import pytest

from n2g_edge import compile_model, load_model
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames

KEPT = Path(__file__).parent / "model_format4"
EXPECTED = dict(np.load(KEPT / "expected.npz"))


@pytest.mark.parametrize("name", ["n2gnet", "student"])
def test_the_model_and_its_firmware_give_the_recorded_outputs(name, tmp_path):
    path = KEPT / f"{name}.n2g"
    model, samples = load_model(path), EXPECTED["microvolts"]
    frames = model.graph.to_counts(samples)
    replayed = run_frames(compile_model(path, tmp_path / "b", target="cortex-m33").build, frames)
    for values, flags in (Reference(model.graph).run(frames), (replayed.values, replayed.flags)):
        np.testing.assert_array_equal(values, EXPECTED[f"{name}_value"])
        np.testing.assert_array_equal(flags, EXPECTED[f"{name}_flags"])
    np.testing.assert_allclose(predict_float(model, samples), EXPECTED[f"{name}_float"], atol=1e-3)
