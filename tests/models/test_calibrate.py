"""Fitting models to a later day: what it undoes, what it leaves, and what it refuses."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import signal
from torch import nn

from benchmarks.stress import with_pink_lead
from n2g_edge import CheckError, InputError, compile_model, import_network, load_model, load_study, replay
from n2g_edge.compress.apply import apply_recipe
from n2g_edge.compress.recipe import Recipe
from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.study.study import Visit
from n2g_edge.evaluation.accuracy import measure_accuracy
from n2g_edge.evaluation.predict import predict_float, predict_integer, trace_visit
from n2g_edge.graph.serialize import graph_hash
from n2g_edge.model_file import save_model
from n2g_edge.models.drift.baseline import measure_baseline
from n2g_edge.models.drift.calibrate import apply_calibration
from n2g_edge.models.drift.equalise import without_drift
from n2g_edge.models.fit import fit_model
from n2g_edge.report.tables import calibration_table
from tests.models.imported.networks import Apply
from tests.training.studies import TINY, study_of, write_study

RATE = 250
KINDS = {
    "student": ("student", {"window": 15}),
    "n2gnet": ("n2gnet", TINY),
    "linear powers": ("n2gnet", TINY | {"powers": "linear"}),
    "ridge": ("ridge", {"cross_validate": False, "normalise": "fixed"}),
    "spoc": ("ridge", {"cross_validate": False, "normalise": "fixed", "spoc": True}),
    "beta": ("beta", {"relative": False}),
    "hmm-mar": ("hmm-mar", {"normalise": "fixed", "order": 1, "shrinkage": 0.5}),
}


def visit_of(seed, seconds=80, moving=None):
    """A 1/f background, beta that movement suppresses and gamma that it raises, in bouts of 3 to 9 s."""
    rng, frames = np.random.default_rng(seed), seconds * RATE
    bouts = np.repeat(np.arange(seconds) % 2, rng.integers(3 * RATE, 9 * RATE, seconds))[:frames]
    label = bouts * 1.0 if moving is None else np.full(frames, float(moving))

    def rhythm(low, high):
        sos = signal.butter(2, (low, high), "bandpass", output="sos", fs=RATE)
        wave = signal.sosfilt(sos, rng.normal(size=(frames, 2)), axis=0)
        return wave / wave.std()

    samples = signal.lfilter([1], [1, -0.85], rng.normal(size=(frames, 2)), axis=0)
    samples += rhythm(16, 26) * (3 - 1.7 * label[:, None]) + rhythm(60, 75) * (0.3 + 0.6 * label[:, None])
    return Visit(Recording(samples.astype(np.float32), RATE, ("left", "right")), label)


def changed(visit, change):
    return replace(visit, lfp=replace(visit.lfp, samples=change(visit.lfp.samples).astype(np.float32)))


def later_day(samples):
    """One lead has lost most of its gain. The other has gained, and its spectrum is steeper."""
    return np.column_stack([0.15 * samples[:, 0], 2 * signal.lfilter([1], [1, -0.45], samples[:, 1])])


def with_more_beta(samples):
    samples, beta = later_day(samples), signal.butter(2, (13, 32), "bandpass", output="sos", fs=RATE)
    return samples + [0, 1] * signal.sosfiltfilt(beta, samples, axis=0)


@cache
def compressed(name):
    study = study_of(visit_of(seed) for seed in range(3))
    return apply_recipe(fit_model(study, *KINDS[name], steps=60), study, Recipe(), "int8"), study


def distance(first, second):
    return np.abs(first - second)[60:].mean()


@pytest.mark.parametrize("name", KINDS)
def test_a_drift_is_undone_in_float_and_integer_form_and_the_graph_keeps_its_shape(name):
    model, study = compressed(name)
    # The student is trained to bear a gain and a tilt, which leave it nothing to undo.
    drift = with_more_beta if name == "student" else later_day
    drifted = changed(study.test, drift)
    fitted = apply_calibration(model, changed(visit_of(5, 60), drift).lfp)
    for predict in (predict_float, predict_integer):
        usual = predict(model, study.test.lfp.samples)
        before, after = (distance(predict(each, drifted.lfp.samples), usual) for each in (model, fitted))
        assert after < min(0.06, 0.7 * before)
    assert np.mean(trace_visit(fitted, drifted, float_twin=False).flags > 0) < 0.05
    assert fitted.graph.types == model.graph.types
    left, right = fitted.provenance["calibration"]["leads"]
    assert left["gain"] == pytest.approx(0.15, rel=0.15) and right["exponent_change"] > 0.3


def test_an_imported_network_gets_a_gain_for_each_lead(tmp_path):
    study = load_study(write_study(tmp_path, [visit_of(seed, 40) for seed in range(3)]))
    torch.manual_seed(0)
    network = nn.Sequential(nn.Conv1d(2, 4, 9), Apply(lambda x: (x * x).mean(2).log()), nn.Linear(4, 1))
    imported = import_network(network, study.path, tmp_path / "m.n2g", band=(8, 100), samples=250)
    model = apply_recipe(load_model(imported.path), study, Recipe(), "int8")
    gains, samples = np.array([0.3, 3]), study.test.lfp.samples
    fitted = apply_calibration(model, changed(visit_of(5, 60), lambda x: gains * x).lfp)
    assert fitted.graph.types == model.graph.types
    for predict in (predict_float, predict_integer):
        before, after = (
            distance(predict(each, gains * samples), predict(model, samples)) for each in (model, fitted)
        )
        assert after < 0.1 * before


def test_a_report_gives_both_scores_or_the_reason_for_a_refusal():
    model, study = compressed("beta")
    flat = changed(study.validation, lambda x: x * (np.arange(len(x)) > 30 * RATE)[:, None])
    entry = measure_accuracy(model, study_of([study.visits[0], flat, changed(study.test, later_day)]), "beta")
    validation, test = (
        dict(zip(table.columns, row, strict=True))
        for table in [calibration_table([entry])]
        for row in table.rows
    )
    assert "flat or swamped" in validation["Refused because"] and test["MAE, calibrated"] < test["MAE"]


@pytest.mark.parametrize("moving", [0, 1])
def test_a_minute_of_one_state_is_not_taken_for_drift(moving):
    model, study = compressed("ridge")
    fitted = apply_calibration(model, changed(visit_of(6, 60, moving), later_day).lfp)
    assert abs(fitted.provenance["calibration"]["activity"] - moving) < 0.15
    samples = study.test.lfp.samples
    assert distance(predict_float(fitted, later_day(samples)), predict_float(model, samples)) < 0.06


def test_stated_rest_parts_a_weaker_rhythm_from_movement():
    model, _ = compressed("ridge")
    weaker = visit_of(6, 40, moving=1).lfp
    assert apply_calibration(model, weaker).provenance["calibration"]["activity"] > 0.8
    facts = apply_calibration(model, weaker, at_rest=True).provenance["calibration"]
    assert facts["activity"] == 0 and facts["leads"][0]["bands_db"]["13-20"] < -1.5


def _time(samples):
    return np.arange(len(samples)) / RATE


def _noise(samples):
    return np.random.default_rng(0).normal(size=len(samples))


FAULTS = {
    "flat or swamped": lambda x: np.zeros(len(x)),
    "white noise": lambda x: 3 * _noise(x),
    "lost the rhythms": lambda x: signal.lfilter([1], [1, -0.9], _noise(x)),
    "tone at 60 Hz": lambda x: x + 3 * np.sin(2 * np.pi * 60.02 * _time(x)),
    "tone at 120 Hz": lambda x: x + 90 * np.sin(2 * np.pi * 130 * _time(x)),
    "repeated spikes": lambda x: x + 40 * np.exp(-(((_time(x) % 0.83 - 0.4) / 0.008) ** 2)),
    "times its size": lambda x: 1000 * x,
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_refused_and_its_lead_is_named(message):
    visit = changed(visit_of(7, 60), lambda x: np.column_stack([x[:, 0], FAULTS[message](x[:, 1])]))
    with pytest.raises(CheckError, match=f"lead 'right' .*{message}"):
        apply_calibration(compressed("student")[0], visit.lfp)


@pytest.mark.parametrize("rodent", ["m845", "m851"])
def test_pink_noise_is_refused_on_a_real_lead_whose_rhythm_is_narrow(shared_data, rodent):
    study = load_study(shared_data / "rodent" / rodent / "study.toml")
    model, minute = fit_model(study, *KINDS["ridge"]), study.validation.lfp.cropped(0, 60)
    assert apply_calibration(model, minute).calibration
    with pytest.raises(CheckError, match="lost the rhythms"):
        apply_calibration(model, replace(minute, samples=with_pink_lead(minute.samples, RATE)))


def test_a_fault_that_comes_after_a_calibration_is_still_flagged():
    fitted = apply_calibration(compressed("student")[0], changed(visit_of(5, 60), later_day).lfp)
    broken = changed(visit_of(8, 30), lambda x: np.column_stack([later_day(x)[:, 0], 9 * _noise(x)]))
    assert np.mean(trace_visit(fitted, broken, float_twin=False).flags > 0) > 0.9


def test_too_little_signal_is_refused():
    with pytest.raises(InputError, match="needs 20 s"):
        apply_calibration(compressed("beta")[0], visit_of(5, 12).lfp)


def test_each_calibration_starts_afresh_and_survives_saving_and_compression(tmp_path):
    model, study = compressed("student")
    first, second = changed(visit_of(5, 40), later_day).lfp, visit_of(6, 40).lfp
    stored = load_model(save_model(apply_calibration(model, first), tmp_path / "m.n2g"))
    assert graph_hash(apply_calibration(stored, second).graph) == graph_hash(
        apply_calibration(model, second).graph
    )
    again = apply_recipe(apply_calibration(replace(model, graph=None), first), study, Recipe(), "int8")
    assert distance(*(predict_integer(each, first.samples) for each in (again, stored))) < 1e-3


def test_the_command_gives_a_block_of_weights_for_the_same_firmware(cli):
    model, study = compressed("student")
    write_study(Path("p"), [*study.visits[:2], changed(study.test, later_day)])
    save_model(model, "m.n2g")
    result = cli("calibrate", "m.n2g", "--recording", "p/2.csv", "--stop", 40, "-o", "new.n2g")
    assert result.status == 0 and "13-20 Hz" in result.stdout and "0% after" in result.stdout
    old, new = (
        compile_model(f"{name}.n2g", name, target="cortex-m4", weights="external") for name in ("m", "new")
    )
    assert (old.path / "libn2g.a").read_bytes() == (new.path / "libn2g.a").read_bytes()
    assert replay(old.path, "p/2.csv", start=40, stop=48, weights=new.path).passed
    assert cli("evaluate", "new.n2g", "--study", "p", "--json").json["test"]["seen_in"] == "calibration"
    assert cli("compress", "new.n2g", "--study", "p", "-o", "again.n2g").status == 0
    assert load_model("again.n2g").calibration is not None
    assert cli("calibrate", "m.n2g", "--recording", "p/2.csv", "--start", 500).status == 2
    assert cli("calibrate", "m.n2g", "--recording", "p/2.csv", "-o", "p/2.csv").status == 2


def test_evaluate_scores_only_what_follows_the_calibration(cli):
    model, study = compressed("beta")
    path = write_study(Path("p"), [*study.visits[:2], changed(study.test, later_day)])
    save_model(replace(model, baseline=None), "older.n2g")
    test = cli("evaluate", "older.n2g", "--study", path, "--calibrate", 40, "--json").json["test"]
    assert test["outputs"] == 400 - model.warmup_steps
    assert test["mae"] < 0.7 * test["uncalibrated"]["mae"]
    for seconds, message in ((5, "20 seconds or more"), (80, "leaves nothing")):
        assert message in cli("evaluate", "older.n2g", "--study", path, "--calibrate", seconds).stderr


@pytest.mark.parametrize("holder", [0, 1])
def test_training_keeps_clear_of_a_line_that_only_one_visit_holds(holder):
    def humming(visit):
        return changed(visit, lambda x: x + 4 * np.sin(2 * np.pi * 38.3 * _time(x))[:, None])

    study = study_of(humming(visit_of(seed)) if seed == holder else visit_of(seed) for seed in range(3))
    model = fit_model(study, *KINDS["student"], steps=20)
    assert model.provenance["training"]["nulls_hz"] == [pytest.approx(38.3, abs=0.05)]
    outputs = (predict_float(model, visit.lfp.samples) for visit in (study.test, humming(study.test)))
    assert distance(*outputs) < 0.005


@pytest.mark.parametrize("moving", [None, 0, 1])
def test_a_validation_visit_loses_its_drift_and_keeps_its_movement(moving):
    visit = visit_of(1, moving=moving)
    equalised = without_drift(changed(visit, with_more_beta), [visit_of(0, 200)])
    before, after = (measure_baseline([each], each).bands for each in (visit, equalised))
    assert np.abs(after - before).max() < 0.45


def test_a_validation_visit_that_tells_nothing_does_not_select_the_untrained_weights():
    misleading = replace(visit_of(1), label=1 - visit_of(1).label)
    study = study_of([visit_of(0), misleading, visit_of(2)])
    model = fit_model(study, *KINDS["student"], steps=300)
    trace = trace_visit(model, study.test)
    assert np.corrcoef(trace.labels, trace.outputs)[0, 1] > 0.6
