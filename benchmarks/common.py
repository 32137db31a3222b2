"""What the benchmarks share: the test recordings, parallel work, and a way to print figures."""

import logging
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from rich.console import Console
from rich.progress import track

TEST_DATA = Path(os.environ.get("N2G_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))


def shared_data() -> Path:
    if not TEST_DATA.is_dir():
        sys.exit(f"The test recordings are not at {TEST_DATA}. Set N2G_TEST_DATA to their folder.")
    return TEST_DATA


def in_parallel(work: Callable, items: Sequence, jobs: int | None) -> list:
    """Map over processes of one thread each. They live for the whole run, so PyTorch is imported once."""
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), logging.disable) as pool:
        return list(track(pool.map(work, items), total=len(items), console=Console(stderr=True)))


def markdown_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
