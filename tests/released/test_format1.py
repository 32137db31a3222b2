"""Files of format 1, which every later release must open and reproduce. Never regenerate them.

The models were trained briefly on simulated data. Their input ends in a flat lead and a clipped sample.
"""

import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from n2g_edge import compile_model, compress_model, load_model, load_study
from n2g_edge.compress.recipe import load_recipe
from n2g_edge.data.study.simulate import write_simulated_study
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.graph.reference import Reference
from n2g_edge.hil.devices.run import run_frames
from n2g_edge.target import load_target

KEPT = Path(__file__).parent / "format1"
EXPECTED = dict(np.load(KEPT / "expected.npz"))
MODELS = [key.removesuffix(".value") for key in EXPECTED if key.endswith(".value")]


def as_written(path):
    return {key: value for key, value in tomllib.loads(path.read_text()).items() if key != "format"}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_its_recorded_outputs(name):
    model, samples = load_model(KEPT / f"{name}.n2g"), EXPECTED["microvolts"]
    outputs = Reference(model.graph).run(model.graph.to_counts(samples))
    np.testing.assert_array_equal(outputs.value, EXPECTED[f"{name}.value"])
    np.testing.assert_array_equal(outputs.flags, EXPECTED[f"{name}.flags"])
    np.testing.assert_allclose(predict_float(model, samples), EXPECTED[f"{name}.float"], atol=1e-3)


def test_a_model_compiles_to_firmware_with_those_outputs(tmp_path):
    build = compile_model(KEPT / "n2gnet.n2g", tmp_path / "build", target=KEPT / "target.toml").build
    replayed = run_frames(build, build.graph.to_counts(EXPECTED["microvolts"]))
    np.testing.assert_array_equal(replayed.values, EXPECTED["n2gnet.value"])


@pytest.mark.parametrize("name", ["recipe-prune", "recipe-distil", "target"])
def test_settings_open_whole(name):
    path = KEPT / f"{name}.toml"
    settings = load_target(path) if name == "target" else load_recipe(path)[1]
    assert settings.model_dump(mode="json", exclude_unset=True) == as_written(path)


def test_a_study_opens_whole(tmp_path):
    write_simulated_study(tmp_path, duration_s=20)
    study = load_study(shutil.copy(KEPT / "study.toml", tmp_path))
    assert (study.name, study.group, study.simulated) == ("p01", "AR", True)
    first = study.training[0]
    assert len(first.lfp.gaps) == 1 and list(first.events["left"]) == [3, 4.5]
    assert study.validation.lfp.duration_s == pytest.approx(12)


@pytest.mark.parametrize(
    ("name", "recipe"), [("student", None), ("n2gnet", "recipe-prune"), ("n2gnet", "recipe-distil")]
)
def test_a_model_and_a_recipe_still_compress(tmp_path, name, recipe):
    study = write_simulated_study(tmp_path, duration_s=20)
    options = {"recipe": recipe and KEPT / f"{recipe}.toml", "study": study, "steps": 3}
    assert (
        compress_model(KEPT / f"{name}.n2g", tmp_path / "new.n2g", **options).validation.fixed_point_error
        < 0.05
    )
