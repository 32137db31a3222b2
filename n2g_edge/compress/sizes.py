"""The sizes that one model can be brought to: what `report --frontier` draws, and a budget search tries."""

from dataclasses import replace

from n2g_edge.compress.recipe import DEFAULT_RECIPE, Prune, Quantize, Recipe, load_recipe
from n2g_edge.model_file import Model
from n2g_edge.models.imported.checks import can_be_distilled
from n2g_edge.models.n2gnet.shape import Shape
from n2g_edge.models.network.decoder import network_decoder_for
from n2g_edge.models.registry import IMPORTED, can_teach
from n2g_edge.models.student.shape import STUDENT, StudentSizes
from n2g_edge.training.loop import fixed_seed

Family = dict[str, Recipe]  # recipes by name, in the order that a budget search tries them

_FOUR_BITS = Quantize(weight_bits=4, layers={"filters": 8, "output": 8}, steps=200)
# Each changes these sizes of the `implant` recipe. Those with no window average their powers for longer.
_LARGER_STUDENT = {"filters": 6, "taps": 48, "hidden": 8}
_SMALLER_STUDENTS = (
    {"hidden": 2, "rows": 3, "pool": 2},
    {"filters": 2, "taps": 24, "hidden": 2, "rows": 4},
    {"taps": 24, "hidden": 0, "rows": 4, "pool": 18, "window": 0},
    {"filters": 2, "taps": 16, "hidden": 0, "rows": 2, "pool": 18, "window": 0},
)


def families(model: Model, steps: int | None = None) -> list[tuple[Family, int]]:
    """Return each family of recipes, with how many of its members within a budget to train."""
    return [
        ({name: recipe.with_step_limit(steps) for name, recipe in family.items()}, train_count)
        for family, train_count in _full_length_families(model)
    ]


def _full_length_families(model: Model) -> list[tuple[Family, int]]:
    int8_only = {DEFAULT_RECIPE: load_recipe(DEFAULT_RECIPE)[1]}
    quantized_only = int8_only | {"int4": Recipe(quantize=Quantize(weight_bits=4))}
    if not can_teach(model.kind):
        return [(quantized_only, 1)]
    pruned, tiny, implant = (load_recipe(name)[1] for name in ("pruned", "pruned-tiny", "implant"))

    def student_recipe(sizes: dict[str, int]) -> Family:
        assert implant.distil
        distil = implant.distil.model_copy(update=sizes)
        name = f"student-f{distil.filters}-t{distil.taps}-h{distil.hidden}"
        return {name: Recipe(distil=distil, quantize=implant.quantize)}

    students = student_recipe(_LARGER_STUDENT) | {"implant": implant}
    for sizes in _SMALLER_STUDENTS:
        students |= student_recipe(sizes)
    if model.kind == IMPORTED:
        return [(quantized_only, 1)] * model.config["compiles"] + [(students, 2)] * can_be_distilled(model)
    if model.kind == STUDENT:
        return [(int8_only, 1), (students, 2)]

    def pruning_recipe(**sizes: int) -> Recipe:
        assert pruned.prune
        plan = Prune.model_validate(sizes | pruned.prune.model_dump(include={"teacher_share", "ensemble"}))
        return Recipe(prune=plan, quantize=pruned.quantize)

    smaller = {
        "pruned-large": pruning_recipe(filters=12, layers=2, hidden=16),
        "pruned": pruned,
        "pruned-int4": Recipe(prune=pruned.prune, quantize=_FOUR_BITS),
        "pruned-small": pruning_recipe(filters=4, squeeze=2, layers=1, hidden=6),
        "pruned-tiny": tiny,
    }
    return [(int8_only | {"int4": Recipe(quantize=_FOUR_BITS)}, 1), (smaller, 1), (students, 2)]


def build_untrained_model(model: Model, recipe: Recipe) -> Model:
    """Return a float model of the shape that the recipe leads to, so that costs are known before training."""
    shape: Shape | StudentSizes
    if recipe.distil:
        shape = recipe.distil.sizes(model.config.get("band", "broad"))
    elif recipe.prune:
        shape = recipe.prune.limit_shape(network_decoder_for(model.kind).shape_of(model))
    else:
        return model
    kind = STUDENT if recipe.distil else model.kind
    with fixed_seed(0):
        network = network_decoder_for(kind).build_network(
            shape, len(model.channels), model.sample_rate_hz, model.own_tones
        )
    return replace(model, kind=kind, config=shape.model_dump(), weights=network.arrays())
