"""The traces over time, and the bands that each model listens to."""

from collections.abc import Sequence

import numpy as np
from matplotlib.ticker import PercentFormatter

from n2g_edge.evaluation.bands import BANDS_HZ
from n2g_edge.evaluation.records import DeviceResult, Entry
from n2g_edge.report.figure import COLOURS, Picture, canvas, short, to_picture
from n2g_edge.report.variants import Variant, origin_of

_BAND_COLOURS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")


def trace_picture(name: str, entry: Entry, device: DeviceResult | None) -> Picture:
    lines = [
        ("label", entry.accuracy.label_trace, "#9aa4af", 2.6),
        ("float", entry.accuracy.float_trace, COLOURS[0], 1.7),
    ]
    caveat = origin_of([entry])
    if device and device.firmware_trace:
        lines.append(("firmware", device.firmware_trace, COLOURS[1], 1.7))
        caveat += f"; firmware replayed in an emulator to {device.firmware_trace.times_s[-1]:.0f} s"
    with canvas(9.6, 2.7) as figure:
        axes = figure.subplots()
        for label, series, colour, width in lines:
            # Dashed, since the firmware all but covers the float trace.
            style = "--" if label == "firmware" else "-"
            axes.plot(
                series.times_s,
                np.array(series.values, float),
                style,
                color=colour,
                linewidth=width,
                label=label,
            )
        axes.set(xlabel="Time in the test visit (s)", ylabel="Label and output")
        axes.margins(x=0.005)
        figure.legend(loc="outside right center")
        return to_picture(figure, name, f"{short(entry.variant)} on {short(entry.study)}", caveat)


def variation_picture(variants: Sequence[Variant]) -> Picture | None:
    """One bar for each float model and each compressed one, with its own float weights where they differ."""
    bars: dict[str, list[float]] = {}
    for variant in sorted(variants, key=lambda one: not one.first.is_float):
        before, after = (_mean_shares(variant, field) for field in ("float_variation", "integer_variation"))
        if before and before not in bars.values():
            bars[variant.name if variant.first.is_float else f"{variant.name} in float"] = before
        if after:
            bars[variant.name] = after
    if not bars:
        return None
    shares = np.array(list(bars.values()))
    with canvas(9.6, 1.9 + 0.28 * len(bars)) as figure:
        axes = figure.subplots()
        for index, (band, (low, high)) in enumerate(BANDS_HZ.items()):
            edges = f"{low}-{high}" if low and high else f"over {low}" if low else f"under {high}"
            left, colour = shares[:, :index].sum(axis=1), _BAND_COLOURS[index]
            drawn = axes.barh(
                range(len(bars)), shares[:, index], left=left, color=colour, label=f"{band}\n{edges} Hz"
            )
            labels = [f"{share:.0%}" if share >= 0.05 else "" for share in shares[:, index]]
            axes.bar_label(
                drawn, labels, label_type="center", color="white" if index < 4 else "black", fontsize=8
            )
        axes.set_yticks(range(len(bars)), [short(name) for name in bars])
        axes.set(xlim=(0, 1), ylim=(len(bars) - 0.4, -0.6), xlabel="Share of the output's variance")
        axes.xaxis.set_major_formatter(PercentFormatter(1))
        figure.legend(loc="outside lower center", ncols=len(BANDS_HZ))
        origin = origin_of(entry for variant in variants for entry in variant.entries)
        return to_picture(figure, "variation", "Variation ratio, before and after compression", origin)


def _mean_shares(variant: Variant, field: str) -> list[float]:
    def share(band: str) -> float | None:
        return variant.mean(lambda entry: getattr(entry.accuracy, field).get(band))

    return [value for value in map(share, BANDS_HZ) if value is not None]
