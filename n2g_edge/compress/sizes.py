"""The recipes that a budget search tries, largest first within each family."""

from dataclasses import replace

from n2g_edge.compress.recipe import DEFAULT_RECIPE, Distil, Prune, Quantize, Recipe, load_recipe
from n2g_edge.model_file import Model
from n2g_edge.models.n2gnet.shape import Shape
from n2g_edge.models.registry import is_network, network_decoder_for
from n2g_edge.models.student.shape import STUDENT, StudentSizes
from n2g_edge.training.loop import seeded

Family = dict[str, Recipe]

_FOUR_BITS = Quantize(weight_bits=4, layers={"filters": 8, "output": 8}, steps=200)
_SMALLER_STUDENTS = ((4, 32, 8), (4, 16, 8), (2, 24, 6), (2, 16, 4), (2, 8, 2))  # filters, taps, hidden


def families(model: Model, steps: int | None = None) -> list[tuple[Family, int]]:
    """Return each family, with how many of its members that fit are worth training."""
    return [
        ({name: recipe.capped(steps) for name, recipe in family.items()}, wanted)
        for family, wanted in _families(model)
    ]


def _families(model: Model) -> list[tuple[Family, int]]:
    unchanged = {DEFAULT_RECIPE: load_recipe(DEFAULT_RECIPE)[1]}
    if not is_network(model.kind):
        return [(unchanged | {"int4": Recipe(quantize=Quantize(weight_bits=4))}, 1)]
    pruned, implant = (load_recipe(name)[1] for name in ("pruned", "implant"))
    students = {"implant": implant}
    for filters, taps, hidden in _SMALLER_STUDENTS:
        sizes = Distil(filters=filters, taps=taps, hidden=hidden)
        students[f"student-f{filters}-t{taps}-h{hidden}"] = Recipe(distil=sizes, quantize=implant.quantize)
    if model.kind == STUDENT:
        return [(unchanged, 1), (students, 2)]
    smaller = {
        "pruned": pruned,
        "pruned-int4": Recipe(prune=pruned.prune, quantize=_FOUR_BITS),
        "pruned-small": Recipe(
            prune=Prune(filters=4, squeeze=2, layers=1, hidden=6), quantize=pruned.quantize
        ),
    }
    return [(unchanged | {"int4": Recipe(quantize=_FOUR_BITS)}, 1), (smaller, 1), (students, 2)]


def untrained(model: Model, recipe: Recipe) -> Model:
    """Return a float model of the shape that the recipe leads to. Its costs tell if training is worth it."""
    shape: Shape | StudentSizes
    if recipe.distil:
        shape = recipe.distil.sizes(model.config["band"])
    elif recipe.prune:
        shape = recipe.prune.applied_to(Shape.model_validate(model.config))
    else:
        return model
    kind = STUDENT if recipe.distil else model.kind
    with seeded(0):
        network, _ = network_decoder_for(kind).untrained(shape, len(model.channels), model.sample_rate_hz)
    return replace(model, kind=kind, config=shape.model_dump(), weights=network.arrays())
