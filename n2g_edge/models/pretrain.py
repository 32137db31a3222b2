"""Training N2GNet and the student on many participants at once, after equalising their spectra."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.study.study import Study, Visit
from n2g_edge.errors import InputError
from n2g_edge.model_file import PRIOR, Model, Pretrained
from n2g_edge.models.block_spectra import band_centres
from n2g_edge.models.drift.baseline import measure_baseline
from n2g_edge.models.drift.equalise import reshape_spectrum
from n2g_edge.models.fit import fit_request, name_file_in_errors, tones_removed, versions
from n2g_edge.models.front_end import FrontEnd
from n2g_edge.models.matching import convert_visit
from n2g_edge.models.n2gnet.shape import Shape
from n2g_edge.models.network.decoder import network_decoder_for
from n2g_edge.models.network.lowering import to_array
from n2g_edge.models.network.session import TrainingSession
from n2g_edge.models.registry import DEFAULT_MODEL, decoder_for
from n2g_edge.models.student.shape import STUDENT, StudentOptions
from n2g_edge.training.checks import require_signal, require_varying
from n2g_edge.training.request import FitRequest

STEPS = 3000
# Nothing above 100 Hz is read, so a faster rate would only cost time.
_FASTEST_HZ = 422.0
_HELD_OUT_SHARE = 0.15
_TEACHER_SHARE = 0.5


def pretrain(studies: Sequence[Study], seed: int = 0, steps: int | None = None) -> Model:
    """Return a prior. It learns from the training and validation visits, and never from a test visit."""
    leads, rate = len(studies[0].channels), min(_FASTEST_HZ, *(study.sample_rate_hz for study in studies))
    visits, spectra = [], []
    for study in studies:
        with name_file_in_errors(study.path):
            for visit, bands in _visits_and_bands(study, leads, rate, seed, steps):
                visits.append(visit)
                spectra.append(bands)
    # One spectrum for all leads, which makes the leads interchangeable.
    common_bands = np.mean(spectra, axis=(0, 1))
    request = _pool_visits(
        [reshape_spectrum(visit, common_bands - bands) for visit, bands in zip(visits, spectra, strict=True)],
        seed,
    )
    require_signal(request)
    prior = Model(
        kind=PRIOR,
        config={},
        weights={},
        sample_rate_hz=rate,
        channels=request.validation.lfp.channels,
        step_frames=1,
        warmup_steps=0,
        study_name=PRIOR,
        simulated=True if any(study.simulated for study in studies) else studies[0].simulated,
        fitted_on=tuple(
            replace(stretch, role="pretraining")
            for study in studies
            for stretch in study.stretches(*study.visits)
        ),
    )
    with network_decoder_for(STUDENT).new_session(StudentOptions().sizes(), request) as session:
        facts = {STUDENT: session.train(steps or STEPS, "Pretraining the student")}
        student, fitted = _export_pretrained(session, rate, common_bands), session.to_fitted({})
    # The student learns from 54 outputs an example and N2GNet from one, so it is the quicker to learn.
    teacher = replace(prior, kind=STUDENT, config=fitted.config, weights=fitted.weights)
    teacher_outputs = partial(decoder_for(STUDENT).predict, teacher)
    with network_decoder_for(DEFAULT_MODEL).new_session(Shape(), request, teacher_outputs) as session:
        facts[DEFAULT_MODEL] = session.train(steps or STEPS, "Pretraining N2GNet", _TEACHER_SHARE)
        pretrained = {STUDENT: student, DEFAULT_MODEL: _export_pretrained(session, rate, common_bands)}
    provenance = {
        "seed": seed,
        "participants": len(studies),
        "seconds": sum(np.isfinite(visit.label).sum() for visit in visits) / rate,
        "training": facts,
        "versions": versions("numpy", "scipy", "torch"),
    }
    return replace(prior, pretrained=pretrained, provenance=provenance)


def _visits_and_bands(
    study: Study, leads: int, rate_hz: float, seed: int, steps: int | None
) -> list[tuple[Visit, np.ndarray]]:
    """Return each visit that may be learned from, free of tones and at the rate, with its band powers."""
    if len(study.channels) != leads:
        raise InputError(
            f"it has {len(study.channels)} leads, and the first study {leads}. Give each the same number "
            "with the channels key."
        )
    request, visits = fit_request(study, seed, steps), []
    require_signal(request)
    require_varying(np.concatenate([visit.label for visit in study.training]))
    request = tones_removed(request, study, FrontEnd(study.sample_rate_hz).step_frames)
    for visit in (*request.training, request.validation):
        visit = convert_visit(visit, list(range(leads)), rate_hz)
        if baseline := measure_baseline([visit], visit):
            visits.append((visit, baseline.bands))
    if not visits:
        raise InputError("its visits are too short to learn from. Each needs 20 s of labelled signal.")
    return visits


def _pool_visits(visits: Sequence[Visit], seed: int) -> FitRequest:
    """Hold out the end of each visit. Train on the rest, with its leads in both orders."""
    rate, leads = visits[0].lfp.sample_rate_hz, len(visits[0].lfp.channels)
    names, training, held_out = tuple(f"lead{lead + 1}" for lead in range(leads)), [], []

    def visit_of(table: np.ndarray) -> Visit:
        return Visit(Recording(table[:, :-1].astype(np.float32), rate, names), table[:, -1])

    for visit in visits:
        table = np.column_stack([visit.lfp.samples, visit.label])
        early, late = np.split(table, [round((1 - _HELD_OUT_SHARE) * len(table))])
        training += [visit_of(early), visit_of(early[:, [*range(leads)[::-1], leads]])][:leads]
        held_out += [late, np.full((1, leads + 1), np.nan)]
    return FitRequest(training=training, validation=visit_of(np.vstack(held_out)), seed=seed)


def _export_pretrained(session: TrainingSession, rate_hz: float, bands: np.ndarray) -> Pretrained:
    network = session.network
    layers = {name: values for name, values in network.arrays().items() if not name.startswith("features.")}
    return Pretrained(
        config=network.shape.model_dump(),
        layers=layers,
        filters=to_array(network.features.folded_filters()),
        gains=to_array(network.features.gain),
        filter_rate_hz=network.features.front.rate_hz,
        band_hz=band_centres(rate_hz),
        bands=bands,
    )
