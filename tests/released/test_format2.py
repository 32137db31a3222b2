"""Models of format 2, and the settings keys that came with them. Never regenerate them.

The models were trained briefly on simulated data. Their input ends in a tone, a flat lead and clipping.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from n2g_edge import compile_model, load_model, load_study
from n2g_edge.compress.recipe import load_recipe
from n2g_edge.data.signal.tones import Tones
from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames
from n2g_edge.target import load_target
from tests.released.test_format1 import as_written

KEPT = Path(__file__).parent / "format2"
EXPECTED = dict(np.load(KEPT / "expected.npz"))


@pytest.mark.parametrize("name", ["n2gnet", "student", "ridge"])
def test_a_model_and_its_firmware_give_the_recorded_outputs(name, tmp_path):
    model = load_model(KEPT / f"{name}.n2g")
    assert model.tones == Tones(130, 50) and len(model.fitted_on) == 2
    frames = model.graph.to_counts(EXPECTED["microvolts"])
    replayed = run_frames(
        compile_model(KEPT / f"{name}.n2g", tmp_path / "b", target=KEPT / "target.toml").build, frames
    )
    for values, flags in (Reference(model.graph).run(frames), (replayed.values, replayed.flags)):
        np.testing.assert_array_equal(values, EXPECTED[f"{name}.value"])
        np.testing.assert_array_equal(flags, EXPECTED[f"{name}.flags"])
    np.testing.assert_allclose(
        predict_float(model, EXPECTED["microvolts"]), EXPECTED[f"{name}.float"], atol=1e-3
    )


def test_settings_open_whole(tmp_path):
    recipe, target = KEPT / "recipe-distil.toml", KEPT / "target.toml"
    for path, settings in ((recipe, load_recipe(recipe)[1]), (target, load_target(target))):
        assert settings.model_dump(mode="json", exclude_unset=True) == as_written(path)
    write_simulated_study(tmp_path, duration_s=20)
    assert load_study(shutil.copy(KEPT / "study.toml", tmp_path)).tones == Tones(130, 50)
