"""Every regression decoder, from a study to firmware."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from n2g_edge.data.study.study import load_study
from n2g_edge.errors import InputError, ToolError
from n2g_edge.evaluation.predict import predict_float
from n2g_edge.evaluation.scores import score_visit
from n2g_edge.graph.onnx_export import run_onnx, to_onnx
from n2g_edge.graph.reference import Reference
from n2g_edge.model_file import load_model, save_model
from n2g_edge.models.fit import fit_model
from n2g_edge.models.registry import decoder_for
from tests.compiler.harness import assert_bit_exact, compiled
from tests.models.comparison.planted import grip_visit, quantized, study_of
from tests.training.studies import planted_study

QUICK = {"cross_validate": False, "normalise": "fixed"}
CASES = {
    "beta": ("beta", {}),
    "single": ("beta", {"control": "single", "band": [13, 30], "window": 2}),
    "dual-bursts": (
        "beta",
        {"control": "dual", "bursts": True, "relative": True, "band": [13, 30], "window": 2},
    ),
    "wiener": ("wiener", {"cross_validate": False}),
    "elastic-net": ("elastic-net", QUICK),
    "mlp": ("mlp", QUICK),
    "xgboost": ("xgboost", QUICK),
    "cnn1d": ("cnn1d", QUICK),
    "lstm": ("lstm", QUICK),
}


@pytest.fixture(scope="module")
def cohort(shared_data):
    return load_study(shared_data / "cohort" / "sim04" / "study.toml")


@pytest.fixture(scope="module", params=CASES)
def model(request, cohort, tmp_path_factory):
    fitted = quantized(fit_model(cohort, *CASES[request.param], steps=150), cohort)
    return load_model(save_model(fitted, tmp_path_factory.mktemp("model") / "model.n2g"))


def test_it_beats_a_constant_and_its_integers_follow_its_floats(model, cohort):
    scores = score_visit(model, cohort, cohort.test)
    assert decoder_for(model.kind).is_regression(model)
    assert scores.mae < scores.constant_mae
    assert abs(scores.mae - scores.float_mae) < 0.003
    assert scores.fixed_point_error < 0.01


def test_firmware_and_onnxruntime_equal_the_reference(model, cohort, tmp_path):
    graph = model.graph
    frames = graph.to_counts(cohort.test.lfp.samples[: 50 * graph.step_frames])
    frames[-200:-100], frames[-100:] = 32767, 0
    assert_bit_exact(compiled(graph, "cortex-m4", tmp_path), graph, frames)
    found = run_onnx(to_onnx(graph), graph, frames)
    np.testing.assert_array_equal(found.value, Reference(graph).run(frames).value)


def test_it_is_causal_and_predicts_without_the_fitting_libraries(model, cohort, monkeypatch):
    for library in ("xgboost", "sklearn", "optuna"):
        monkeypatch.setitem(sys.modules, library, None)
    samples = cohort.test.lfp.samples[:6000]
    whole = predict_float(model, samples)
    for frames in (0, 41, 42, 3000):
        np.testing.assert_allclose(predict_float(model, samples[:frames]), whole[: frames // 42], atol=1e-5)


def test_weights_that_do_not_match_are_named(model, cohort):
    with pytest.raises(InputError, match="damaged"):
        predict_float(replace(model, weights={"level": np.ones(3)}), cohort.test.lfp.samples[:500])


@pytest.mark.parametrize("kind", ["beta", "wiener", "mlp", "xgboost", "cnn1d"])
def test_a_fit_repeats_never_reads_the_test_visit_and_needs_no_optuna(kind, monkeypatch):
    monkeypatch.setitem(sys.modules, "optuna", None)
    study = study_of(grip_visit, seconds=8)
    other = replace(study, visits=(*study.visits[:2], study_of(grip_visit, seed=1, seconds=8).test))
    first, second = (fit_model(each, kind, seed=3, steps=3) for each in (study, other))
    assert first.provenance["training"] == second.provenance["training"]
    np.testing.assert_equal(first.weights, second.weights)


def test_an_xgboost_that_cannot_load_names_the_fix(monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    with pytest.raises(ToolError, match="brew install libomp"):
        fit_model(planted_study(), "xgboost")
