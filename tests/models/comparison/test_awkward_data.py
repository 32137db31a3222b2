"""Recordings as they come: gaps, flat stretches, artefacts, one lead and a low rate."""

from dataclasses import replace

import numpy as np
import pytest

from n2g_edge.evaluation.scores import score_visit
from n2g_edge.models.fit import fit_model
from tests.models.comparison.planted import RATE, freezing_visit, quantized, study_of

CASES = [
    ("beta", {"bursts": True, "band": [13, 30]}),
    ("wiener", {"spoc": True, "bands": [[13, 30], [35, 45]], "cross_validate": False}),
    ("xgboost", {"normalise": "median", "trees": 30, "cross_validate": False}),
    ("logistic", {}),
    ("hmm-mar", {"shrinkage": 0.5}),
]


def damaged(rng):
    visit = freezing_visit(rng, seconds=60)
    samples = visit.lfp.samples + 300
    samples[5 * RATE : 8 * RATE] += rng.normal(0, 2000, (3 * RATE, 2))
    samples[20 * RATE : 22 * RATE, 0] = 300
    samples[30 * RATE : 31 * RATE] = samples[31 * RATE + 9] = np.nan
    label = np.where(np.isnan(samples[:, 0]), np.nan, visit.label)
    return replace(visit, lfp=replace(visit.lfp, samples=samples), label=label)


def one_slow_lead(rng):
    visit = freezing_visit(rng, seconds=60)
    lead = replace(visit.lfp, samples=visit.lfp.samples[:, :1], channels=("only",), units=(), kinds=())
    lead = lead.resampled(RATE / 2)
    return replace(visit, lfp=lead, label=visit.label[::2][: len(lead.samples)])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("make", [damaged, one_slow_lead])
@pytest.mark.parametrize(("kind", "options"), CASES)
def test_the_states_are_still_learned_and_the_integers_still_follow(kind, options, make):
    study = study_of(make)
    scores = score_visit(quantized(fit_model(study, kind, options), study), study, study.test)
    assert scores.mae < 0.9 * scores.constant_mae
    assert abs(scores.mae - scores.float_mae) < 0.01
