from dataclasses import replace
from pathlib import Path

import pytest

from n2g_edge.evaluation.naming import Subject, variant_names
from n2g_edge.models.fit import fit_model
from tests.training.studies import TINY, planted_study, trained


def subject(study="p1", seed=0, **provenance):
    model = trained()[0]
    changed = model.provenance | {"seed": seed} | provenance
    return Subject(Path(f"{study}-{seed}.n2g"), replace(model, provenance=changed), study)


def test_seeds_and_studies_share_a_name():
    assert set(variant_names([subject(), subject(seed=1), subject("p2")])) == {"n2gnet (float)"}


@pytest.mark.parametrize(
    "change",
    [
        {"options": TINY | {"steps": 40, "band": "beta"}},
        {"options": TINY | {"steps": 9}},
        {"training": {"schedule": "paper"}},
        {"recipe": {"settings": {"quantize": {"weight_bits": 4}}}},
    ],
)
def test_any_other_difference_parts_them(change):
    names = variant_names([subject(), subject(seed=1), subject(seed=2, **change), subject("p2", **change)])
    assert names[0] == names[1] != names[2] == names[3]


def test_a_format_1_model_is_told_apart_by_its_settings():
    model = replace(trained()[0], provenance={"seed": 0})
    other = replace(model, config=model.config | {"band": "beta"}, provenance={"seed": 1})
    names = variant_names([Subject(Path("a.n2g"), model, "p1"), Subject(Path("b.n2g"), other, "p1")])
    assert names == ["n2gnet (float) a", "n2gnet (float) b"]


def test_what_a_fit_chose_for_itself_parts_nothing():
    model = fit_model(planted_study(), "beta")
    other = replace(model, config=model.config | {"window": 9.0})
    assert len(set(variant_names([Subject(Path("a"), model, "p1"), Subject(Path("b"), other, "p2")]))) == 1
