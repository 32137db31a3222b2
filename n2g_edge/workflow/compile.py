"""`compile`: from a model to a static library and the replay firmware."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from n2g_edge.compiler.build import Build, build_model, check_options
from n2g_edge.compiler.options import DEFAULT_PREFIX, Emit, Optimize, Options, Weights
from n2g_edge.compiler.tuning.record import read_record
from n2g_edge.errors import BudgetError
from n2g_edge.model_file import Model, load_model
from n2g_edge.progress import notice, task
from n2g_edge.target import Target, load_target
from n2g_edge.toolchain import FloatAbi
from n2g_edge.workflow.locations import default_output, model_or_newest

if TYPE_CHECKING:
    from n2g_edge.compiler.tuning.search import Effort

_RECIPE_FOR_FLOAT = "int8"


@dataclass(frozen=True)
class Compiled:
    build: Build

    @property
    def path(self) -> Path:
        return self.build.folder

    @property
    def flash_bytes(self) -> int:
        return self.build.flash_bytes

    @property
    def ram_bytes(self) -> int:
        """The library's state and its deepest stack."""
        return self.build.ram_bytes

    def to_json(self) -> dict[str, Any]:
        manifest = self.build.manifest
        return {
            "path": str(self.path),
            "target": manifest.target.name,
            "model": self.build.model.kind,
            "recipe": self.build.model.recipe,
            **manifest.model_dump(
                include={
                    "flash_bytes",
                    "ram_bytes",
                    "state_bytes",
                    "stack_bytes",
                    "weights",
                    "weights_bytes",
                    "self_test_flash_bytes",
                }
            ),
            "files": list(manifest.files),
            "operators": [record.model_dump(exclude={"outputs"}) for record in manifest.operators],
        }


def compile_model(
    model: str | Path | None = None,
    output: str | Path | None = None,
    *,
    target: str | Path | Target,
    optimize: Optimize = "speed",
    float_abi: FloatAbi = "soft",
    prefix: str = DEFAULT_PREFIX,
    emit: Emit = "library",
    board: str | Path | None = None,
    study: str | Path | None = None,
    weights: Weights = "embedded",
    wait_states: int | None = None,
    tune: bool = False,
    tuning: str | Path | None = None,
) -> Compiled:
    """Write a build folder. A float model is first given the `int8` recipe, calibrated on its `study`.

    With external `weights`, they go into weights.bin and the library serves any model of this shape.
    `wait_states` replaces the target's figure for flash. `tune` tries far more schedules, and `tuning`
    follows the record of an earlier build.
    """
    part = load_target(target).with_wait_states(wait_states)
    options = Options(
        optimize,
        float_abi,
        prefix,
        emit,
        board,
        None if tuning is None else read_record(Path(tuning)),
        weights,
    )
    check_options(part, options)
    source = model_or_newest(model)
    loaded = load_model(source)
    recipe = "" if loaded.graph else _RECIPE_FOR_FLOAT
    variant = "" if prefix == DEFAULT_PREFIX else prefix
    latency = "" if wait_states is None else f"{wait_states}ws"
    folder = (
        default_output(
            source.stem, recipe, part.name, variant, latency, "" if weights == "embedded" else weights
        )
        if output is None
        else Path(output)
    )
    if loaded.graph is None:
        loaded = _compressed(source, study)
    elif study is not None:
        notice(f"{source} is already compressed, so --study is not used.")
    try:
        with task(f"Compiling for {part.name}"):
            return Compiled(build_model(loaded, part, folder, options, _long_search(part) if tune else None))
    except BudgetError as error:
        raise BudgetError(f"{source}: {error}") from None


def _long_search(target: Target) -> "Effort":
    from n2g_edge.compiler.tuning.search import LONG
    from n2g_edge.hil.devices.qemu_call import qemu_machine

    return replace(LONG, emulate=qemu_machine) if target.core == "cortex-m55" else LONG


def _compressed(source: Path, study: str | Path | None) -> Model:
    # This imports torch, which a compressed model does not need.
    from n2g_edge.workflow.compress import compress_model

    notice(f"{source} is a float model; applying the {_RECIPE_FOR_FLOAT} recipe.")
    # The build keeps its own copy, and the default name could be a model that the user has tuned.
    with tempfile.TemporaryDirectory(prefix="n2g-compress-") as scratch:
        return compress_model(
            source, Path(scratch) / source.name, recipe=_RECIPE_FOR_FLOAT, study=study
        ).model
