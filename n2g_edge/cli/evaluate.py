from typing import Annotated

import typer

from n2g_edge.cli.console import JsonOption, ModelArgument, StudyOption, print_json
from n2g_edge.cli.scores import print_scores


def command(
    model: ModelArgument = None,
    study: StudyOption = None,
    stress: Annotated[
        bool, typer.Option("--stress", help="Also score it under stimulation, mains, heartbeat and drift.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Score a model on the validation and test visits, beside beta power and chance."""
    from n2g_edge.workflow.evaluate import evaluate_model

    (print_json if as_json else print_scores)(evaluate_model(model, study, stress=stress).to_json())
