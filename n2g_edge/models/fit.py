"""From a study to a float model of any kind."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from n2g_edge.data.study.study import Study
from n2g_edge.errors import InputError, N2GError
from n2g_edge.model_file import Model
from n2g_edge.models.decoder import Fitted
from n2g_edge.models.registry import decoder_for, known_name
from n2g_edge.settings import Settings, validate
from n2g_edge.training.checks import notice_tones, require_signal, require_steps, require_varying
from n2g_edge.training.request import FitRequest, ScheduleName
from n2g_edge.version import __version__

MAX_SEED = 2**32 - 1


def fit_model(
    study: Study,
    kind: str,
    options: Mapping[str, Any] | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    schedule: ScheduleName = "default",
) -> Model:
    kind, decoder = known_name(kind), decoder_for(kind)
    settings = validate(dict(options or {}), decoder.options, "--set")
    if schedule not in decoder.schedules:
        raise InputError(
            f"'{kind}' has no schedule '{schedule}'. Choose from: {', '.join(decoder.schedules)}."
        )
    request = fit_request(study, seed, steps, schedule)
    with blamed_on(study.path):
        require_signal(request)
        if not any(visit.events for visit in study.training):
            require_varying(np.concatenate([visit.label for visit in study.training]))
        notice_tones(request, study.tones)
        fitted = decoder.fit(request, settings)
    provenance = {
        "options": _asked_for(settings, steps),
        "training": {"schedule": schedule, **fitted.facts},
        "versions": versions("numpy", "scipy", "torch"),
    }
    return model_of(study, kind, fitted, request, provenance)


def model_of(
    study: Study, kind: str, fitted: Fitted, request: FitRequest, provenance: dict[str, Any]
) -> Model:
    bridging = {"bridge_gaps": study.bridge_gaps} if study.bridge_gaps else {}
    return Model(
        kind=kind,
        config=fitted.config,
        weights=fitted.weights,
        sample_rate_hz=study.sample_rate_hz,
        channels=study.channels,
        step_frames=fitted.step_frames,
        warmup_steps=fitted.warmup_steps,
        study_name=study.name,
        study_path=study.path.resolve(),
        simulated=study.simulated,
        label_scale=study.label_scale,
        label_offset=study.label_offset,
        tones=request.tones,
        fitted_on=study.stretches(*study.training, study.validation),
        provenance={"data_hashes": list(study.data_hashes), "seed": request.seed, **provenance, **bridging},
    )


def _asked_for(settings: Settings, steps: int | None) -> dict[str, Any]:
    return settings.model_dump(mode="json", exclude_unset=True) | ({} if steps is None else {"steps": steps})


def fit_request(
    study: Study, seed: int, steps: int | None = None, schedule: ScheduleName = "default"
) -> FitRequest:
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"--seed {seed} is out of range. Give a number from 0 to {MAX_SEED}.")
    if steps is not None:
        require_steps(steps)
    tones = study.tones.refined([visit.lfp for visit in (*study.training, study.validation)])
    return FitRequest(
        training=study.training,
        validation=study.validation,
        tones=tones,
        seed=seed,
        steps=steps,
        schedule=schedule,
    )


def versions(*packages: str) -> dict[str, str]:
    return {"n2g-edge": __version__, **{name: metadata.version(name) for name in packages}}


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    """Name the file in errors from code that sees only its contents."""
    try:
        yield
    except N2GError as error:
        if not str(error).startswith(("--", str(path))):
            error.args = (f"{path}: {error}",)
        raise
