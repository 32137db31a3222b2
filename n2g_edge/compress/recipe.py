"""A compression recipe, as written in `quantize/*.toml`."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from n2g_edge.models.decoder import Precision
from n2g_edge.models.front_end import Band
from n2g_edge.models.n2gnet.shape import Shape
from n2g_edge.models.student.shape import StudentSizes
from n2g_edge.resources import find_toml
from n2g_edge.settings import Settings, read_settings
from n2g_edge.training.checks import require_steps

DEFAULT_RECIPE = "int8"
MAX_STEPS = 100_000


class Prune(Settings):
    """The `[prune]` table: the most units of each kind to keep. A key left out keeps them all."""

    filters: int | None = Field(default=None, ge=2, multiple_of=2)
    squeeze: int | None = Field(default=None, ge=1)
    layers: int | None = Field(default=None, ge=1)
    hidden: int | None = Field(default=None, ge=1)
    rounds: int = Field(default=2, ge=1, le=20)
    steps: int = Field(default=250, ge=1, le=MAX_STEPS)
    teacher_share: float = Field(default=0.3, ge=0, le=1)
    ensemble: bool = False  # the teacher is the mean of the original model and a newly trained student

    def limit_shape(self, shape: Shape) -> Shape:
        """Return the shape with each size cut down to this table's limit."""
        limits = self.model_dump(include=set(Shape.model_fields), exclude_none=True)
        return shape.model_copy(update={key: min(most, getattr(shape, key)) for key, most in limits.items()})


class Distil(StudentSizes):
    """The `[distil]` table: the student's sizes and training. `band` defaults to the teacher's."""

    band: Band | None = None  # type: ignore[assignment]
    steps: int = Field(default=800, ge=1, le=MAX_STEPS)
    teacher_share: float = Field(default=0.2, ge=0, le=1)

    def sizes(self, teacher_band: Band) -> StudentSizes:
        chosen_sizes = self.model_dump(include=set(StudentSizes.model_fields), exclude_none=True)
        return StudentSizes.model_validate({"band": teacher_band, **chosen_sizes})


class Quantize(Precision):
    steps: int = Field(default=0, ge=0, le=MAX_STEPS)  # of quantization-aware training


class Recipe(Settings):
    prune: Prune | None = None
    distil: Distil | None = None
    quantize: Quantize = Quantize()

    @model_validator(mode="after")
    def _one_way_to_shrink(self) -> Self:
        if self.prune and self.distil:
            raise ValueError("a recipe has [prune] or [distil], not both. Remove one")
        return self

    @property
    def trains(self) -> bool:
        return bool(self.prune or self.distil or self.quantize.steps)

    def with_step_limit(self, steps: int | None) -> Self:
        """Return this recipe with no stage taking more than `steps` optimiser steps."""
        if steps is None:
            return self
        require_steps(steps)
        stages = {
            name: stage.model_copy(update={"steps": min(stage.steps, steps)}) for name, stage in self if stage
        }
        return self.model_copy(update=stages)


def load_recipe(recipe: str | Path) -> tuple[Path, Recipe]:
    """Load a shipped recipe by name, or a user's TOML file. The file's stem is the recipe's name."""
    path = find_toml(recipe, "quantize", "recipe")
    return path, read_settings(path, Recipe)
