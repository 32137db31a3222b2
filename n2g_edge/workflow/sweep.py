"""`sweep`: a grid of studies, models, recipes, seeds and targets, into one report."""

from collections.abc import Sequence
from pathlib import Path

from n2g_edge.compress.recipe import DEFAULT_RECIPE
from n2g_edge.errors import InputError
from n2g_edge.models.registry import DEFAULT_MODEL
from n2g_edge.report.output import check_report_output
from n2g_edge.sweep.grid import Grid, plan_jobs
from n2g_edge.sweep.schedule import run_jobs
from n2g_edge.target import Target
from n2g_edge.workflow.locations import default_output
from n2g_edge.workflow.report import DEFAULT_TARGET, Report, check_replay_seconds, marked, publish


def run_sweep(
    studies: Sequence[str | Path],
    output: str | Path | None = None,
    *,
    models: Sequence[str] = (DEFAULT_MODEL,),
    recipes: Sequence[str | Path] = (DEFAULT_RECIPE,),
    seeds: Sequence[int] = (0,),
    targets: Sequence[str | Path | Target] = (DEFAULT_TARGET,),
    steps: int | None = None,
    replay_seconds: float | None = None,
    simulated: bool | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Report:
    """Train, compress, compile and replay every cell into the folder `output`, and write its report.html.

    Finished cells in that folder are reused. A cell that fails is listed in `failures`, and the rest go on.
    A model is a name, or NAME:KEY=VALUE with options. The recipe "float" compresses nothing.
    """
    check_replay_seconds(replay_seconds)
    folder = default_output("sweep") if output is None else Path(output)
    if folder.is_file():
        raise InputError(f"{folder}: this is a file. Give a folder for the sweep.")
    page = folder / "report.html"
    check_report_output(page, [])
    grid = Grid(studies, models, recipes, seeds, targets)
    planned, failures = plan_jobs(grid, folder=folder.resolve(), steps=steps, replay_seconds=replay_seconds)
    done = run_jobs(planned, jobs, scheduler)
    return publish(marked(done.entries, simulated), failures + done.failures, page)
