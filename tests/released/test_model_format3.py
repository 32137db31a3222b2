"""A model of format 3, the student with a window, and its recipe. Never regenerate them.

It was trained briefly on simulated data. Its input ends in a flat lead and clipping.
"""

from pathlib import Path

import numpy as np

from n2g_edge import compile_model, load_model
from n2g_edge.compress.recipe import load_recipe
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames
from tests.released.test_format1 import as_written

KEPT = Path(__file__).parent / "model_format3"
EXPECTED = dict(np.load(KEPT / "expected.npz"))


def test_the_model_and_its_firmware_give_the_recorded_outputs(tmp_path):
    model = load_model(KEPT / "student.n2g")
    frames = model.graph.to_counts(EXPECTED["microvolts"])
    replayed = run_frames(compile_model(KEPT / "student.n2g", tmp_path / "b", target="implant").build, frames)
    for values, flags in (Reference(model.graph).run(frames), (replayed.values, replayed.flags)):
        np.testing.assert_array_equal(values, EXPECTED["value"])
        np.testing.assert_array_equal(flags, EXPECTED["flags"])
    np.testing.assert_allclose(predict_float(model, EXPECTED["microvolts"]), EXPECTED["float"], atol=1e-3)


def test_the_recipe_opens_whole():
    recipe = KEPT / "recipe-distil.toml"
    assert load_recipe(recipe)[1].model_dump(mode="json", exclude_unset=True) == as_written(recipe)
