"""Fitting a model of any kind to a new day's signal, with no label."""

from dataclasses import replace
from typing import Any

import numpy as np

from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.study.study import Study
from n2g_edge.errors import CheckError, InputError
from n2g_edge.graph.flag_summary import summarise_flags
from n2g_edge.graph.reference import Reference
from n2g_edge.model_file import Calibration, Model
from n2g_edge.models.block_spectra import (
    BLOCK_S,
    BlockSpectra,
    band_centres,
    band_edges,
    bin_frequencies,
    decoded_bands,
)
from n2g_edge.models.calibration import excerpts_by_visit
from n2g_edge.models.cancellation import (
    CANCELLER,
    cancel,
    canceller_of,
    plan_after_drift,
    study_without_tones,
)
from n2g_edge.models.drift.baseline import measure_baseline
from n2g_edge.models.drift.estimate import estimate_drift, gain_and_tilt
from n2g_edge.models.drift.faults import NOTABLE_LINE_SHARE, refuse_broken_leads, refuse_interference
from n2g_edge.models.equaliser import Equaliser, with_operator
from n2g_edge.models.registry import decoder_for
from n2g_edge.progress import notice

SHORTEST_S = 20.0
_FEWEST_BLOCKS = 7
# The mean label must be known to this share of its range.
_MOST_ACTIVITY_DEVIATION = 0.25
_MOST_FLAGGED_SHARE = 0.5
_LOCKING_STEPS = 60
_DB_AN_OCTAVE = 10 * np.log10(2)


def with_baseline(model: Model, study: Study) -> Model:
    """Return the model with the baseline of the study's training visits, unless it has one."""
    if model.baseline is not None:
        return model
    study = study_without_tones(model.cancellation, study, model.step_frames)
    return replace(model, baseline=measure_baseline(study.training, study.validation, model.own_tones))


def apply_calibration(model: Model, recording: Recording, at_rest: bool = False) -> Model:
    """Return the model fitted to a recording of its own leads and rate, in place of any earlier calibration.

    Raises InputError for too little signal, and CheckError for a fault or an unknown mix of activity.
    """
    model, baseline, rate = remove_calibration(model), model.baseline, model.sample_rate_hz
    if baseline is None:
        raise InputError("the model's training visits were too short to hold a later day against.")
    segments = [recording.samples[run] for run in recording.segments()]
    runs = [run for visit in excerpts_by_visit(segments, rate, round(BLOCK_S * rate)) for run in visit]
    spectra = BlockSpectra.of([_cancel_tones(model, run) for run in runs], rate, model.own_tones)
    if spectra is not None:
        refuse_interference(baseline, spectra, model.channels, model.tones)
    if spectra is None or len(spectra.octaves) < _FEWEST_BLOCKS:
        raise InputError(
            f"calibration needs {SHORTEST_S:g} s of signal free of gaps and artefacts, and a minute is "
            "better. Give a longer stretch."
        )
    drift = estimate_drift(baseline, spectra, at_rest)
    refuse_broken_leads(baseline, drift.expected, spectra, model.channels)
    if drift.activity_deviation > _MOST_ACTIVITY_DEVIATION:
        raise CheckError(
            "this stretch seems to be all rest or all movement, and which one cannot be told from drift. "
            "If it is rest, add --rest. Otherwise give a stretch that holds both."
        )
    centres, hz = np.log2(band_centres(rate)), np.log2(np.maximum(bin_frequencies(rate), 1))
    smooth = np.array([np.interp(hz, centres, lead) for lead in drift.octaves])
    is_line = spectra.mean > spectra.background
    result = undo_drift(
        model, np.where(is_line, np.maximum(spectra.mean - baseline.spectrum, smooth), smooth)
    )
    facts = {
        "seconds": sum(map(len, runs)) / rate,
        "at_rest": at_rest,
        "activity": drift.activity,
        "leads": _changes(model, drift.octaves),
        **_flagged_shares(model, result, runs),
    }
    return replace(result, provenance=model.provenance | {"calibration": facts})


def _cancel_tones(model: Model, run: np.ndarray) -> np.ndarray:
    """Return a run with no tones, from where the canceller has locked. Refuse one that it cannot lock to."""
    if model.cancellation is None:
        return run
    samples, unlocked = cancel(model.cancellation, run, model.sample_rate_hz, model.step_frames)
    if unlocked[_LOCKING_STEPS:].sum() > max(_LOCKING_STEPS, len(unlocked) // 3):
        raise CheckError(
            "this stretch holds a tone that the canceller cannot lock to. Check the frequency with "
            "'n2g-edge inspect', and the leads."
        )
    return samples[(np.flatnonzero(unlocked[:_LOCKING_STEPS]).max(initial=-1) + 1) * model.step_frames :]


def undo_drift(model: Model, drift: np.ndarray) -> Model:
    """Return an uncalibrated model with a drift undone. `drift` is leads x bins, in octaves of power."""
    baseline = model.baseline
    assert baseline is not None and model.calibration is None
    rate = model.sample_rate_hz
    known_lines = bin_frequencies(rate)[baseline.line_shares.max(axis=0) > NOTABLE_LINE_SHARE]
    held_hz = np.array([0, *(line.hz for line in model.own_tones.lines(rate)), *known_lines])
    equaliser = Equaliser(rate, np.exp2(baseline.spectrum), np.exp2(baseline.spectrum + drift), held_hz)
    result = decoder_for(model.kind).undo_drift(model, equaliser)
    if (plan := model.cancellation) and result.graph:
        canceller = canceller_of(
            plan_after_drift(plan, baseline, drift, rate), rate, result.graph.input_uv_per_lsb
        )
        result = replace(result, graph=with_operator(result.graph, CANCELLER, lambda _: canceller))
    if result.graph is not None:
        result.graph.prove()
    changed = [name for name, values in result.weights.items() if values is not model.weights.get(name)]
    before = {name: model.weights[name] for name in changed if name in model.weights}
    added = [name for name in changed if name not in before]
    return replace(result, calibration=Calibration(drift, before, added, model.graph))


def calibrated_like(model: Model, other: Model) -> Model:
    """Return an uncalibrated model with any calibration of `other`, from which it was compressed."""
    if other.calibration is None:
        return model
    facts = {key: value for key, value in other.provenance["calibration"].items() if "flagged" not in key}
    stretches = tuple(stretch for stretch in other.fitted_on or () if stretch.role == "calibration")
    return replace(
        undo_drift(model, other.calibration.drift),
        fitted_on=None if model.fitted_on is None else model.fitted_on + stretches,
        provenance=model.provenance | {"calibration": facts},
    )


def remove_calibration(model: Model) -> Model:
    """Return the model as it was before any calibration."""
    if (calibration := model.calibration) is None:
        return model
    weights = {name: values for name, values in model.weights.items() if name not in calibration.added}
    provenance = {key: value for key, value in model.provenance.items() if key != "calibration"}
    return replace(
        model,
        weights=weights | calibration.weights,
        graph=calibration.graph,
        calibration=None,
        fitted_on=model.fitted_on and tuple(old for old in model.fitted_on if old.role != "calibration"),
        provenance=provenance,
    )


def _changes(model: Model, octaves: np.ndarray) -> list[dict[str, Any]]:
    rate = model.sample_rate_hz
    fits = octaves[:, decoded_bands(rate)] @ np.linalg.pinv(gain_and_tilt(rate)).T
    return [
        {
            "name": name,
            "gain": float(2 ** (gain / 2)),
            "exponent_change": float(-tilt),
            "bands_db": {
                f"{low:g}-{high:.0f}": float(_DB_AN_OCTAVE * change)
                for (low, high), change in zip(band_edges(rate), changes, strict=True)
            },
        }
        for name, (gain, tilt), changes in zip(model.channels, fits, octaves, strict=True)
    ]


def _flagged_shares(before: Model, after: Model, runs: list[np.ndarray]) -> dict[str, float]:
    """Refuse a calibration that leaves its own recording flagged."""
    if before.graph is None or after.graph is None:
        return {}
    old, new = (
        summarise_flags(np.concatenate([Reference(graph).run(graph.to_counts(run)).flags for run in runs]))
        for graph in (before.graph, after.graph)
    )
    if new.flagged_share > _MOST_FLAGGED_SHARE:
        raise CheckError(f"even once calibrated on this stretch, {new.warning()}")
    if warning := new.warning():
        notice(f"Once calibrated on this stretch, {warning}")
    return {"flagged_share_before": old.flagged_share, "flagged_share": new.flagged_share}
