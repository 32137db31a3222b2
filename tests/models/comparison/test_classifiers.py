"""Each classifier recovers planted states, as an integer graph that the firmware equals."""

from dataclasses import replace

import numpy as np
import pytest

from n2g_edge.errors import InputError
from n2g_edge.evaluation.predict import trace_visit
from n2g_edge.evaluation.scores import score_visit
from n2g_edge.models.fit import fit_model
from n2g_edge.models.hmm.stepping import stepping_states
from n2g_edge.models.registry import decoder_for
from n2g_edge.training.labels import levels_of
from tests.compiler.harness import assert_bit_exact, compiled
from tests.models.comparison import planted
from tests.models.comparison.planted import (
    RATE,
    freezing_visit,
    grip_visit,
    quantized,
    stepping_visit,
    study_of,
)


def assert_firmware_agrees(model, study, folder):
    frames = model.graph.to_counts(study.test.lfp.samples[: 40 * model.step_frames])
    assert_bit_exact(compiled(model.graph, "cortex-m4", folder), model.graph, frames)


@pytest.mark.parametrize("kind", ["logistic", "cnn1d", "lstm"])
def test_planted_freezing_is_recovered(kind, tmp_path):
    study = study_of(freezing_visit, count=4)
    model = quantized(fit_model(study, kind, {"normalise": "fixed"}, steps=80), study)
    scores = score_visit(model, study, study.test)
    assert not decoder_for(kind).is_regression(model)
    assert scores.extra["auc"] > 0.9
    assert scores.extra["detection_rate"] > 0.8 and scores.extra["false_positive_rate"] < 0.2
    assert scores.fixed_point_error < 0.01
    held_out = model.provenance["training"]["leave_one_recording_out"]
    assert [row["visit"] for row in held_out] == [1, 2, 3, "mean"]
    assert min(row["auc"] for row in held_out) > 0.9
    assert_firmware_agrees(model, study, tmp_path)


def test_a_label_that_the_signal_does_not_hold_scores_as_chance():
    study, rng = study_of(freezing_visit, count=4), np.random.default_rng(1)
    noisy = [
        replace(visit, label=np.repeat(rng.integers(0, 2, 200), 50).astype(float)) for visit in study.visits
    ]
    model = fit_model(replace(study, visits=tuple(noisy)), "logistic")
    assert 0.4 < model.provenance["training"]["leave_one_recording_out"][-1]["auc"] < 0.6


def test_a_continuous_label_is_parted_with_a_notice(caplog):
    study = study_of(grip_visit, seconds=10)
    model = fit_model(study, "logistic", {"cross_validate": False})
    assert "class 1 is a label above 0.5" in caplog.text
    assert set(trace_visit(model, study.test).labels) == {0, 1}


def test_a_binary_label_can_still_be_regressed():
    model = fit_model(study_of(freezing_visit, seconds=12), "cnn1d", {"task": "regression"}, steps=2)
    assert decoder_for("cnn1d").is_regression(model)


def test_a_visit_of_one_class_has_no_auc():
    study = study_of(freezing_visit, count=4, seconds=15)
    calm = replace(study.validation, label=np.zeros(15 * RATE))
    study = replace(study, visits=(*study.training, calm, study.test))
    model = fit_model(study, "logistic")
    assert score_visit(model, study, calm).extra["auc"] is None
    assert [row["auc"] is None for row in model.provenance["training"]["leave_one_recording_out"]] == [
        0,
        0,
        1,
        0,
    ]


@pytest.mark.parametrize("states", [3, 4])
def test_planted_stepping_phase_is_recovered(states, tmp_path):
    study = study_of(stepping_visit)
    model = quantized(fit_model(study, "hmm-mar", {"states": states}), study)
    trace = trace_visit(model, study.test)
    rates = score_visit(model, study, study.test, trace).extra["states"]
    assert len(rates) == states and list(rates) == model.provenance["training"]["states"]
    assert min(rate["detection_rate"] for rate in rates.values()) > 0.7
    assert max(rate["false_positive_rate"] for rate in rates.values()) < 0.1
    assert np.isclose(trace.outputs, trace.float_outputs).mean() > 0.97
    assert model.graph.outputs_per_second > 19
    assert_firmware_agrees(model, study, tmp_path)


def test_a_label_of_three_states_needs_no_heel_strikes():
    def visit(rng):
        state = planted.bouts(rng, 40 * RATE, 3)
        beta, gamma = (planted.rhythm(rng, len(state), *band) for band in ((15, 30), (60, 85)))
        noise = rng.normal(size=(2, len(state)))
        return planted.visit_of(noise + 2 * np.stack([beta * (state == 1), gamma * (state == 2)]), state / 2)

    study = study_of(visit)
    scores = score_visit(quantized(fit_model(study, "hmm-mar"), study), study, study.test).extra
    assert list(scores["states"]) == ["state_0", "state_1", "state_2"]
    assert scores["accuracy"] > 0.9


def test_phase_is_known_only_between_strikes_of_opposite_feet():
    events = {"Right": np.array([1.0, 3.0, 4.0]), "left": np.array([2.0, 7.0])}
    visit = planted.visit_of(np.zeros((2, 8 * RATE)), np.zeros(8 * RATE), events=events)
    times = np.array([0.9, 1.1, 1.15, 1.85, 1.9, 2.1, 2.5, 2.9, 3.5, 5.0])
    found = stepping_states(visit, 4)[np.rint(times * RATE).astype(int)]
    np.testing.assert_equal(found, [np.nan, 0, 1, 1, 2, 2, 3, 0, np.nan, np.nan])


def test_levels_survive_resampling_and_rarity_but_a_mostly_resting_label_has_none():
    assert levels_of(np.r_[np.zeros(500), 0.3, 0.7, np.ones(500)]).tolist() == [0, 1]
    assert levels_of(np.r_[np.zeros(5000), 1]).tolist() == [0, 1]
    assert levels_of(np.r_[np.zeros(900), np.linspace(0, 1, 100)]).tolist() == []


@pytest.mark.parametrize(
    ("kind", "options", "events", "problem"),
    [
        ("hmm-mar", {}, {}, "needs heel strikes or a label of states"),
        ("hmm-mar", {}, {"left": np.arange(8.0)}, "no left and right heel strike"),
        ("hmm-mar", {}, {"left": np.array([3.0]), "right": np.array([3.5])}, "steps of right_heel_strike"),
        ("cnn1d", {"task": "regression", "threshold": 0.5}, {}, "cannot go with task=regression"),
        ("cnn1d", {"lags": 3}, {}, "lags must be at least"),
    ],
)
def test_what_cannot_be_classified_is_explained(kind, options, events, problem):
    study = study_of(grip_visit, seconds=8)
    study = replace(study, visits=tuple(replace(visit, events=events) for visit in study.visits))
    with pytest.raises(InputError, match=problem):
        fit_model(study, kind, options)
