"""An integer graph compiled into a header and a static library that fit a target."""

import tempfile
from dataclasses import replace
from pathlib import Path

from n2g_edge import toolchain
from n2g_edge.budget import Budget
from n2g_edge.compiler import sources
from n2g_edge.compiler.codegen.backend import KERNEL_FLAGS, c_source, llvm_source
from n2g_edge.compiler.codegen.program import lower_graph
from n2g_edge.compiler.manifest import Library
from n2g_edge.compiler.objects import drop_stack_note, measure
from n2g_edge.compiler.options import Options, Strategy
from n2g_edge.compiler.tuning.record import RECORD_NAME, Record
from n2g_edge.compiler.tuning.search import PLAIN, Effort, choose_plans
from n2g_edge.errors import BudgetError
from n2g_edge.graph.graph import Graph
from n2g_edge.graph.serialize import graph_hash
from n2g_edge.graph.weighted import WeightedOperator
from n2g_edge.progress import notice
from n2g_edge.target import Target

# Weights past both this and the target's flash are refused without the wait for exact figures.
_SLOW_TO_COMPILE_BYTES = 1 << 20


def build_library(
    graph: Graph, target: Target, options: Options, folder: Path, effort: Effort | None = None
) -> Library:
    """Write the library into `folder`, giving up speed for size where the target is too small for it."""
    _refuse_huge(graph, target)
    first = strategy = Strategy.of(target, options.optimize == "speed")
    while True:
        library = compile_library(graph, target, options, strategy, folder, effort)
        limits = Budget.of(target).judge_size(library.flash_bytes, library.ram_bytes)
        over_flash, over_ram = (not limit.holds for limit in limits)
        over_dtcm = library.ram_bytes > (target.dtcm_bytes or library.ram_bytes)
        if (over_ram or over_dtcm) and strategy.keep_staged:
            # It is worth a percent or two, so it goes without a word.
            first = strategy = replace(strategy, keep_staged=False)
        elif not over_flash and not over_ram:
            break
        elif over_ram and strategy.spend_ram:
            strategy = replace(strategy, spend_ram=False, spend_flash=strategy.spend_flash and not over_flash)
        elif strategy.spend_flash:
            strategy = replace(strategy, spend_flash=False, keep_staged=False)
        elif strategy.spend_ram:
            strategy = replace(strategy, spend_ram=False)
        else:
            raise _too_large(
                target, f"{library.flash_bytes:,} bytes of flash and {library.ram_bytes:,} of RAM"
            )
    if strategy != first:
        notice(f"The fastest code does not fit {target.name}, so smaller and slower code was built.")
    if over_dtcm:
        notice(library.dtcm_doubt())
    return library


def compile_library(
    graph: Graph,
    target: Target,
    options: Options,
    strategy: Strategy,
    folder: Path,
    effort: Effort | None = None,
) -> Library:
    """Write the library by one strategy, whether or not it fits."""
    graph.prove()
    prefix, digest, abi = options.prefix, graph_hash(graph), options.float_abi
    # A plain build must not depend on whether QEMU is installed, and nothing else runs Helium.
    effort = effort or (replace(PLAIN, emulate=None) if strategy.instruction_set == "helium" else PLAIN)
    program = lower_graph(graph, strategy, prefix, {})
    record = choose_plans(graph, program, strategy, options.tuning or Record(), effort)
    chosen = {entry.nest: entry.plan for entry in record.entries}
    if chosen != dict(program.plans.values()):
        program = lower_graph(graph, strategy, prefix, chosen)
    state_bytes = program.state_bytes
    folder.mkdir(parents=True, exist_ok=True)
    if options.emit == "c":
        portable = lower_graph(graph, Strategy(target.core, "portable", False, False), prefix, {})
        _write(
            folder / f"{prefix}.c",
            sources.portable_source(prefix, portable.constants, c_source(portable.functions)),
        )
        state_bytes = max(state_bytes, portable.state_bytes)

    with tempfile.TemporaryDirectory(prefix="n2g-library-") as name:
        work = Path(name)
        # The glue needs the types, and the stack is known only once it is compiled.
        _write(work / f"{prefix}.h", sources.header(graph, prefix, digest, state_bytes, 0))
        kernels = _write(work / f"{prefix}_kernels.ll", llvm_source(program.functions, strategy, prefix))
        glue = _write(work / f"{prefix}_model.c", sources.library_glue(prefix, program.constants))
        objects = [
            toolchain.compile_object(
                source, source.with_suffix(".o"), target.core, abi, [*flags, "-fstack-usage"]
            )
            for source, flags in ((glue, ["-Os"]), (kernels, KERNEL_FLAGS))
        ]
        for path in objects:
            drop_stack_note(path)
        footprint = measure(objects)
        archive = toolchain.archive(objects, work / "library.a").read_bytes()

    frames = footprint.frame_bytes
    deepest_operator = max(frames[operator.symbol] for operator in program.operators)
    stack_bytes = max(
        frames[f"{prefix}_init"] + frames[f"{prefix}_graph_init"],
        frames[f"{prefix}_step"] + frames[f"{prefix}_graph_step"] + deepest_operator,
    )
    library = Library(
        folder=folder,
        target=target,
        prefix=prefix,
        float_abi=abi,
        graph_hash=digest,
        flash_bytes=footprint.flash_bytes,
        ram_bytes=state_bytes + stack_bytes,
        state_bytes=state_bytes,
        stack_bytes=stack_bytes,
        operators=tuple(
            record.model_copy(
                update={"flash_bytes": record.flash_bytes + footprint.function_bytes[record.symbol]}
            )
            for record in program.operators
        ),
    )
    _write(library.header, sources.header(graph, prefix, digest, state_bytes, stack_bytes))
    library.archive.write_bytes(archive)
    (folder / RECORD_NAME).write_bytes(record.content())
    return library


def _write(path: Path, text: str) -> Path:
    path.write_bytes(text.encode())
    return path


def _refuse_huge(graph: Graph, target: Target) -> None:
    weighted = [node.operator for node in graph.nodes if isinstance(node.operator, WeightedOperator)]
    weight_bytes = sum(op.weights.size * op.weight_bits // 8 for op in weighted)
    if weight_bytes > max(target.flash_bytes, _SLOW_TO_COMPILE_BYTES):
        raise _too_large(target, f"{weight_bytes:,} bytes of flash for its weights alone")


def _too_large(target: Target, needs: str) -> BudgetError:
    return BudgetError(
        f"The model does not fit {target.name}: at its smallest it needs {needs}, and the target has "
        f"{target.flash_bytes:,} bytes of flash and {target.ram_bytes:,} of RAM. Compress it further "
        "(--recipe pruned or implant), or choose a larger target."
    )
