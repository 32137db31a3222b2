from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from n2g_edge.errors import InputError
from n2g_edge.evaluation.predict import predict_float, trace_visit
from n2g_edge.evaluation.scores import beta_power, score_visit
from n2g_edge.models.matching import matched_to
from tests.training.studies import planted_study, planted_visit, study_of, trained


def test_a_trace_leaves_out_warm_ups_gaps_and_unknown_labels():
    model, visit = trained()[0], planted_visit(5)
    visit = replace(visit, lfp=visit.lfp.without([(10, 12.02)]), label=np.arange(10_000.0))
    visit.label[9000:] = np.nan
    trace, first = trace_visit(model, visit), (model.warmup_steps + 1) * 25 - 1
    np.testing.assert_array_equal(trace.labels, [*range(first, 2500, 25), *range(3005 + first, 9000, 25)])
    after_gap = predict_float(model, visit.lfp.samples[3005:9000])[model.warmup_steps :]
    np.testing.assert_allclose(trace.float_outputs[-len(after_gap) :], after_gap, atol=1e-5)


def test_scores_are_those_of_the_trace():
    model, study = trained()
    trace, scores = trace_visit(model, study.test), score_visit(model, study, study.test)
    assert scores.mae == pytest.approx(np.abs(trace.outputs - trace.labels).mean())
    assert scores.mse == pytest.approx(((trace.outputs - trace.labels) ** 2).mean())
    assert scores.kendall_tau == pytest.approx(stats.kendalltau(trace.outputs, trace.labels).statistic)


def test_beta_power_tells_the_better_lead_from_the_worse():
    model, study = trained()
    visit = planted_visit(2, seconds=100)
    visit.lfp.samples[:, 0] = np.random.default_rng(0).normal(size=25_000)
    scores = score_visit(model, study, visit)
    assert scores.beta_power_kendall_tau > 0.4
    assert scores.worse_lead_beta_power_kendall_tau < 0.15


def test_beta_power_is_the_trailing_two_seconds():
    visit, time = planted_visit(0), np.arange(10_000) / 250
    visit.lfp.samples[:, 0] = 2 * np.sin(2 * np.pi * 22 * time) * (time >= 10) + 5 * np.sin(
        2 * np.pi * 80 * time
    )
    np.testing.assert_allclose(beta_power(visit)[[2499, 2750, 3100], 0], [0, 1, 2], atol=0.08)


def test_a_constant_label_leaves_correlations_undefined():
    model, study = trained()
    scores = score_visit(model, study, replace(study.test, label=np.zeros(10_000)))
    assert (scores.kendall_tau, scores.beta_power_kendall_tau, scores.r2) == (None, None, None)


def test_a_visit_shorter_than_the_window_is_named():
    model, study = trained()
    study = study_of([*study.visits[:2], planted_visit(2, seconds=1)])
    with pytest.raises(InputError, match="visit 3 holds no labelled stretch"):
        score_visit(model, study, study.test)


def test_another_study_is_brought_to_the_models_leads_and_rate():
    model, study = trained()
    visits = []
    for visit in study.visits:
        swapped = replace(visit.lfp, samples=visit.lfp.samples[:, ::-1], channels=visit.lfp.channels[::-1])
        visits.append(replace(visit, lfp=swapped.resampled(500), label=np.repeat(visit.label, 2)))
    matched = matched_to(model, study_of(visits))
    assert matched.channels == model.channels
    expected = score_visit(model, study, study.test).mae
    assert score_visit(model, matched, matched.test).mae == pytest.approx(expected, abs=0.003)
    with pytest.raises(InputError, match="the model reads lead0, lead1"):
        matched_to(model, planted_study(leads=1))
