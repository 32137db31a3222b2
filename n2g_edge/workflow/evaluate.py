"""`evaluate`: a model's scores on the validation and test visits."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from n2g_edge import progress
from n2g_edge.data.study.study import Study
from n2g_edge.evaluation.chance import SIGNIFICANCE
from n2g_edge.evaluation.scores import Scores, score_visit
from n2g_edge.evaluation.stress import StressResult, stress_test
from n2g_edge.model_file import Model, load_model
from n2g_edge.models.matching import study_for
from n2g_edge.workflow.locations import model_or_newest


@dataclass(frozen=True)
class Evaluation:
    model: Model
    study: Study
    validation: Scores
    test: Scores
    stress: list[StressResult] | None = None

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model.kind,
            "recipe": self.model.recipe,
            "arithmetic": "float" if self.model.graph is None else "integer",
            "study": self.study.name,
            "simulated": self.study.simulated,
            "training": self.model.provenance.get("training", {}),
            "validation": self.validation.to_json(),
            "test": self.test.to_json(),
            **({"stress": [row.model_dump() for row in self.stress]} if self.stress else {}),
        }


def evaluate_model(
    model: str | Path | None = None, study: str | Path | None = None, *, stress: bool = False
) -> Evaluation:
    """Score a float model, or a compressed model's integer graph, beside beta power and chance.

    With `stress`, also score the test visit under each disturbance that a patient may add.
    """
    loaded = load_model(model_or_newest(model))
    visits = study_for(loaded, study)
    with progress.task("Scoring"):
        validation, test = (score_visit(loaded, visits, visit) for visit in (visits.validation, visits.test))
    if test.chance_p > SIGNIFICANCE and test.r2 is not None:
        progress.notice(
            f"On the test visit the model does no better than chance (p = {test.chance_p:.2f}): it has found "
            "nothing that this visit can show. Check the leads and the label's timing, or record for longer."
        )
    return Evaluation(loaded, visits, validation, test, stress_test(loaded, visits.test) if stress else None)
