from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from n2g_edge.cli.console import JsonOption, StudyOption, print_json, say, stderr

if TYPE_CHECKING:
    from n2g_edge.workflow.report import Report

ReplaySecondsOption = Annotated[
    float | None,
    typer.Option(
        metavar="SECONDS", help="How much of the test visit to replay. Default: less if the model is slow."
    ),
]
SimulatedOption = Annotated[
    bool | None,
    typer.Option("--simulated/--real", help="Mark the data on every figure. Default: as each study says."),
]
StepsOption = Annotated[int | None, typer.Option(help="The most optimiser steps for each stage.")]
JobsOption = Annotated[int | None, typer.Option(help="Local processes. Default: one for each core.")]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the jobs on this Dask scheduler instead.")
]


def command(
    models: Annotated[
        list[Path] | None,
        typer.Argument(help=".n2g files. Default: the newest in n2g-out.", show_default=False),
    ] = None,
    study: StudyOption = None,
    target: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="The part whose budget the models must fit.")
    ] = "cortex-m7",
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE.html", help="The page. Default: n2g-out/report.html."),
    ] = None,
    replay_seconds: ReplaySecondsOption = None,
    simulated: SimulatedOption = None,
    frontier: Annotated[
        bool, typer.Option("--frontier", help="Compress one float model to every size, and draw the curve.")
    ] = False,
    steps: StepsOption = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare models' accuracy, size and power on one offline page."""
    from n2g_edge.workflow.report import write_report

    report = write_report(
        models,
        output,
        study=study,
        target=target,
        replay_seconds=replay_seconds,
        simulated=simulated,
        frontier=frontier,
        steps=steps,
        jobs=jobs,
        scheduler=scheduler,
    )
    show_report(report, as_json)


def show_report(report: "Report", as_json: bool) -> None:
    for failure in report.failures:
        stderr.print(f"Failed: {failure['cell']}: {failure['error']}", soft_wrap=True)
    if as_json:
        print_json(report.to_json())
    else:
        say("\n".join([*report.headlines, f"Wrote {report.path}"]))
    if not report.passed:
        stderr.print("A cell or a replay failed. The report lists which.")
        raise typer.Exit(1)
