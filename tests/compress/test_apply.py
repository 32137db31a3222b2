import numpy as np
import pytest

from n2g_edge.compress.apply import apply_recipe, lower_to_graph
from n2g_edge.compress.recipe import Distil, Prune, Quantize, Recipe, load_recipe
from n2g_edge.compress.sizes import build_untrained_model, families
from n2g_edge.errors import InputError
from n2g_edge.evaluation.predict import predict_integer
from n2g_edge.evaluation.scores import score_visit
from n2g_edge.graph.serialize import graph_hash
from tests.training.studies import TINY_STUDENT, planted_visit, study_of, trained

PRUNE = Recipe(prune=Prune(filters=4, squeeze=2, layers=1, hidden=4, steps=60), quantize=Quantize(steps=10))
DISTIL = Recipe(distil=Distil(**TINY_STUDENT, steps=10), quantize=Quantize(steps=10))


def test_int8_keeps_the_float_weights_and_is_scored_on_its_graph():
    model, study = trained(steps=100)
    smaller = apply_recipe(model, study, load_recipe("int8")[1], "int8")
    before, after = (score_visit(one, study, study.test) for one in (model, smaller))
    assert after.float_mae == before.mae
    assert 0 < abs(after.mae - before.mae) < 0.003


def test_pruning_shrinks_the_tensors_and_keeps_the_accuracy():
    model, study = trained(steps=100)
    smaller = apply_recipe(model, study, PRUNE, "small")
    operators = {node.name: node.operator for node in smaller.graph.nodes}
    assert operators["filters"].weights.shape == (2, 4, 17)
    assert operators["lstm1"].weights.shape == (2, 16, 4)
    assert "lstm2" not in operators
    assert score_visit(smaller, study, study.test).mae < score_visit(model, study, study.test).mae + 0.06


def test_an_ensemble_teaches_better_than_a_poor_parent_alone():
    model, study = trained(steps=2)
    alone, with_student = (
        apply_recipe(
            model, study, Recipe(prune=Prune(steps=60, rounds=1, teacher_share=1, ensemble=ensemble)), "small"
        )
        for ensemble in (False, True)
    )
    assert score_visit(with_student, study, study.test).mae < 0.9 * score_visit(alone, study, study.test).mae


def test_training_with_rounded_weights_beats_rounding_afterwards():
    model, study = trained(steps=100)
    errors = [
        score_visit(
            apply_recipe(model, study, Recipe(quantize=Quantize(weight_bits=4, steps=steps)), "int4"),
            study,
            study.validation,
        ).mae
        for steps in (0, 40)
    ]
    assert errors[1] < errors[0]


@pytest.mark.parametrize("recipe", [PRUNE.with_step_limit(5), DISTIL])
def test_a_recipe_repeats_whatever_the_test_visit_holds_and_has_its_foreseen_shape(recipe):
    model, study = trained()
    other = study_of([*study.visits[:2], planted_visit(9, microvolts=50)])
    first, second = (apply_recipe(model, visits, recipe, "small") for visits in (study, other))
    assert graph_hash(first.graph) == graph_hash(second.graph)
    assert lower_to_graph(build_untrained_model(model, recipe), study, recipe).types == first.graph.types
    assert first.kind == ("student" if recipe.distil else "n2gnet")


def test_the_student_forgets_a_fault_within_ten_seconds():
    model, study = trained("student", steps=100)
    model = apply_recipe(model, study, Recipe(), "int8")
    samples = study.test.lfp.samples
    clean = predict_integer(model, samples)
    for fault in (0, 1e6 * np.sign(np.sin(np.arange(1250) / 2))):
        faulty = samples.copy()
        faulty[2500:3750, 0] = fault
        apart = np.abs(predict_integer(model, faulty) - clean)
        assert apart[100:150].max() > 0.05
        assert apart[250:].max() < 0.02


def test_every_recipe_of_the_search_suits_its_model():
    model, study = trained()
    recipes = [recipe for family, _ in families(model, steps=3) for recipe in family.values()]
    assert len(recipes) > 8
    assert all(
        lower_to_graph(build_untrained_model(model, recipe), study, recipe).prove() for recipe in recipes
    )
    assert max(stage.steps for recipe in recipes for _, stage in recipe if stage) == 3


@pytest.mark.parametrize(
    ("kind", "recipe", "message"),
    [
        ("student", PRUNE, "this model is a student"),
        ("n2gnet", Recipe(quantize=Quantize(layers={"filter": 4})), "Did you mean 'filters'"),
        ("n2gnet", Recipe(prune=Prune(layers=1), quantize=Quantize(layers={"lstm2": 4})), "no layer 'lstm2'"),
    ],
)
def test_a_recipe_that_does_not_suit_the_model_is_refused(kind, recipe, message):
    with pytest.raises(InputError, match=message):
        apply_recipe(*trained(kind), recipe, "mine")
