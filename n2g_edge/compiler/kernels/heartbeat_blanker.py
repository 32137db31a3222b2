from n2g_edge.compiler.codegen.arithmetic import maximum, minimum, saturate, select
from n2g_edge.compiler.codegen.code import Expr, Pointer
from n2g_edge.compiler.codegen.kernel import Kernel, kernel_for
from n2g_edge.graph.ops import HeartbeatBlanker
from n2g_edge.graph.ops.heartbeat_blanker import (
    BEAT_EVIDENCE,
    LEAST_EVIDENCE,
    LONGEST_GAP,
    LONGEST_RUN,
    MOST_EVIDENCE,
    SHORTEST_GAP,
    SPIKE_FACTOR,
)

_LEVEL, _OFFSET = range(2)
_RUN, _GAP, _INTERVAL, _EVIDENCE, _PENDING_ROWS, _COUNTERS = range(6)


@kernel_for(HeartbeatBlanker)
def heartbeat_blanker(kernel: Kernel, op: HeartbeatBlanker) -> None:
    source, output = kernel.inputs[0], kernel.output
    all_words = kernel.state("words", 2 * output.cols, "int32")
    all_counters = kernel.state("counters", _COUNTERS * output.cols, "int8")
    histories = kernel.state("history", op.lag * output.cols, "int16")
    line = kernel.scratch("line", op.lag + op.rows, "int16")
    for col in kernel.loop(output.cols, "col"):
        words, counters, history = (
            all_words + 2 * col,
            all_counters + _COUNTERS * col,
            histories + op.lag * col,
        )
        samples, results = (source.data + col).pin(), (output.data + col).pin()
        for row in kernel.loop(op.lag, "row"):
            line[row] = history[row]
        total, peak = kernel.variable("total", 0), kernel.variable("peak", 0)
        for row in kernel.loop(op.rows, "row", kernel.unroll(2)):
            results[row * output.stride] = line[op.lag + row] = kernel.let(samples[row * source.stride])
            change = _change(kernel, op, line, row)
            total.set(total.get() + change)
            peak.set(maximum(peak.get(), change))
        for row in kernel.loop(op.lag, "row"):
            history[row] = line[op.rows + row]
        level = kernel.let(words[_LEVEL])
        is_blanking = _count_beats(kernel, counters, peak.get() * op.rows > SPIKE_FACTOR * level)
        change = kernel.let(minimum(total.get(), 2 * level) - level)
        adapted = level + select(change > 0, change >> 4, change >> 3)
        words[_LEVEL] = select(counters[_RUN] > LONGEST_RUN, total.get(), adapted)
        with kernel.when(is_blanking | (counters[_PENDING_ROWS] > 0) | (words[_OFFSET] != 0)):
            threshold = kernel.let(select(is_blanking, SPIKE_FACTOR * level, 1 << 30))
            _blank(kernel, op, line, results, threshold, words, counters)


def _change(kernel: Kernel, op: HeartbeatBlanker, line: Pointer, row: Expr) -> Expr:
    difference = kernel.let(line[op.lag + row] - line[row])
    return kernel.let(select(difference < 0, -difference, difference))


def _count_beats(kernel: Kernel, counters: Pointer, has_spike: Expr) -> Expr:
    """Update the counters, and return whether this step holds spikes to blank."""
    counters[_RUN] = select(has_spike, minimum(counters[_RUN] + 1, LONGEST_RUN + 1), 0)
    counters[_GAP] = minimum(counters[_GAP] + 1, LONGEST_GAP + 1)
    run, gap = kernel.let(counters[_RUN]), kernel.let(counters[_GAP])
    with kernel.when((run > 0) & (run < 2) & (gap >= SHORTEST_GAP)):
        deviation = kernel.let(gap - counters[_INTERVAL])
        with kernel.when((gap <= LONGEST_GAP) & (deviation >= -1) & (deviation <= 1)):
            counters[_EVIDENCE] = minimum(counters[_EVIDENCE] + BEAT_EVIDENCE, MOST_EVIDENCE)
        counters[_INTERVAL], counters[_GAP] = gap, 0
    with kernel.when(counters[_GAP] > LONGEST_GAP):
        counters[_EVIDENCE] = maximum(counters[_EVIDENCE] - 1, 0)
    return (kernel.let(counters[_EVIDENCE]) >= LEAST_EVIDENCE) & (run > 0) & (run <= LONGEST_RUN)


def _blank(
    kernel: Kernel,
    op: HeartbeatBlanker,
    line: Pointer,
    results: Pointer,
    threshold: Expr,
    words: Pointer,
    counters: Pointer,
) -> None:
    """Rewrite one column's results. The search for spikes runs `reach` rows ahead of them."""
    offset, first_clear = (
        kernel.variable("offset", words[_OFFSET]),
        kernel.variable("clear", counters[_PENDING_ROWS]),
    )
    last = kernel.variable("last", saturate(kernel, line[op.lag - 1] + offset.get()))
    for ahead in kernel.loop(op.rows + op.reach, "ahead"):
        with (
            kernel.when(ahead < op.rows),
            kernel.when(_change(kernel, op, line, ahead) * op.rows > threshold),
        ):
            first_clear.set(ahead + op.reach + 1)
        with kernel.when(ahead >= op.reach):
            row = kernel.let(ahead - op.reach)
            sample, before = kernel.let(line[op.lag + row]), offset.get()
            decay = (before + select(before > 0, (1 << op.decay_bits) - 1, 0)) >> op.decay_bits
            offset.set(select(row < first_clear.get(), last.get() - sample, before - decay))
            last.set(saturate(kernel, sample + offset.get()))
            results[row * kernel.output.stride] = last.get()
    words[_OFFSET], counters[_PENDING_ROWS] = offset.get(), maximum(first_clear.get() - op.rows, 0)
