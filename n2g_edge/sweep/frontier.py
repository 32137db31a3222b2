"""One model at every size, as jobs that a sweep's workers can run and resume."""

from pathlib import Path
from typing import Any

from n2g_edge.compress.sizes import families
from n2g_edge.data.study.study import Study
from n2g_edge.errors import InputError
from n2g_edge.model_file import Model
from n2g_edge.models.registry import can_teach
from n2g_edge.resources import shipped_names
from n2g_edge.sweep.grid import study_fields
from n2g_edge.sweep.job import Job
from n2g_edge.target import Target

REPLAY_SECONDS = 15.0


def frontier_jobs(
    source: Path,
    model: Model,
    study: Study,
    target: Target,
    folder: Path,
    steps: int | None,
    replay_seconds: float | None,
) -> list[Job]:
    """Return a job for the float model, then one for each size. Only the shipped recipes get the detail."""
    if not can_teach(model.kind) or model.recipe is not None:
        raise InputError(
            f"{source}: --frontier starts from a float network, trained or imported, not {model.title}. "
            "Give the model that 'train' or 'import' wrote."
        )
    shared: dict[str, Any] = {
        **study_fields(study, source),
        "folder": folder.resolve(),
        "source": source.resolve(),
        "model_name": model.kind,
        "kind": model.kind,
        "options": {},
        "seed": model.provenance.get("seed", 0),
        "steps": None,
        "targets": [target],
        "replay_seconds": replay_seconds or REPLAY_SECONDS,
    }
    sizes = [
        Job(**shared, recipes={name: recipe}, with_float=False, detail=name in shipped_names("quantize"))
        for family, _ in families(model, steps)
        for name, recipe in family.items()
    ]
    return [Job(**shared, recipes={}), *sizes]
