from pathlib import Path
from typing import Annotated, Any

import typer

from n2g_edge.cli.console import JsonOption
from n2g_edge.cli.report import (
    JobsOption,
    ReplaySecondsOption,
    SchedulerOption,
    SimulatedOption,
    StepsOption,
    show_report,
)


def command(
    studies: Annotated[list[Path], typer.Argument(help="Study files, one for each participant.")],
    models: Annotated[
        list[str] | None,
        typer.Option("--model", metavar="NAME[:KEY=VALUE]", help="Repeat for more. Default: n2gnet."),
    ] = None,
    recipes: Annotated[
        list[str] | None,
        typer.Option(
            "--recipe", metavar="NAME|FILE", help="Repeat for more; 'float' for none. Default: int8."
        ),
    ] = None,
    seeds: Annotated[list[int] | None, typer.Option("--seed", help="Repeat for more. Default: 0.")] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", metavar="NAME|FILE", help="Repeat for more. Default: cortex-m7."),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The sweep's folder. Default: n2g-out/sweep.")
    ] = None,
    steps: StepsOption = None,
    replay_seconds: ReplaySecondsOption = None,
    simulated: SimulatedOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a grid of studies, models, recipes, seeds and targets into one report."""
    from n2g_edge.workflow.sweep import run_sweep

    axes: dict[str, Any] = {"models": models, "recipes": recipes, "seeds": seeds, "targets": targets}
    report = run_sweep(
        studies,
        output,
        **{name: values for name, values in axes.items() if values},
        steps=steps,
        replay_seconds=replay_seconds,
        simulated=simulated,
        jobs=jobs,
        scheduler=scheduler,
    )
    show_report(report, as_json)
