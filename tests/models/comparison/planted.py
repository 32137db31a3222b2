"""Simulated signals with known states planted in them."""

from pathlib import Path

import numpy as np
from scipy import signal

from n2g_edge.compress.apply import apply_recipe
from n2g_edge.compress.recipe import Recipe
from n2g_edge.data.signal.recording import Recording
from n2g_edge.data.study.study import Study, Visit

RATE = 250


def rhythm(rng, frames, low, high, rate=RATE):
    noise = signal.sosfilt(
        signal.butter(3, (low, high), "bandpass", output="sos", fs=rate), rng.normal(size=frames)
    )
    return noise / noise.std()


def bouts(rng, frames, states=2):
    """Every state in turn, each for 3 to 6 s."""
    lengths = rng.integers(3 * RATE, 6 * RATE, frames // (3 * RATE) + 1)
    return np.repeat(np.arange(len(lengths)) % states, lengths)[:frames]


def visit_of(leads, label, names=("left", "right"), rate=RATE, **fields):
    return Visit(
        Recording(np.stack(leads, 1).astype(np.float32), rate, names), label.astype(np.float32), **fields
    )


def freezing_visit(rng, seconds=40):
    """Beta is 2.5 times as strong while the label is 1."""
    frames = seconds * RATE
    frozen = bouts(rng, frames)
    leads = [rng.normal(size=frames) + (1 + 1.5 * frozen) * rhythm(rng, frames, 16, 24) for _ in range(2)]
    return visit_of([lead * rng.uniform(0.9, 1.1) for lead in leads], frozen)


def stepping_visit(rng, seconds=40):
    """Each side's beta is strong in the other foot's stance, and gamma marks each heel strike."""
    strikes = 0.3 + np.cumsum(rng.uniform(0.9, 1.1, seconds + 6)) - 2
    frames = seconds * RATE
    steps = np.interp(np.arange(frames) / RATE, strikes, np.arange(len(strikes)))
    leads = []
    for foot in range(2):
        phase = (steps + foot) % 2
        beta = 0.5 + 3 * ((phase > 0.1) & (phase < 0.85))
        gamma = 0.3 + 2 * ((phase < 0.1) | (phase > 1.85))
        leads.append(
            rng.normal(size=frames) + beta * rhythm(rng, frames, 15, 33) + gamma * rhythm(rng, frames, 55, 90)
        )
    return visit_of(leads, steps % 1, events={"right": strikes[::2], "left": strikes[1::2]})


def grip_visit(rng, seconds=30, rate=500):
    """Gamma follows the force on ECOG_1 alone, under noise that ECOG_2 shares. LFP_1 holds only noise."""
    frames = seconds * rate
    force = np.clip(np.sin(2 * np.pi * np.arange(frames) / rate / 3.1 + rng.uniform(0, 6)), 0, 1)
    common = 4 * rng.normal(size=frames)
    gamma = (0.3 + 3 * force) * rhythm(rng, frames, 60, 150, rate)
    leads = [
        signal + 0.3 * rng.normal(size=frames) for signal in (rng.normal(size=frames), common + gamma, common)
    ]
    return visit_of(leads, force, ("LFP_1", "ECOG_1", "ECOG_2"), rate)


def study_of(make, count=3, seed=0, **options):
    rng = np.random.default_rng(seed)
    return Study(
        "planted", Path("planted.toml"), tuple(make(rng, **options) for _ in range(count)), simulated=True
    )


def quantized(model, study, **precision):
    return apply_recipe(model, study, Recipe(quantize=precision), "int8")


def write_study(folder, study):
    lines = ['name = "planted"', "simulated = true"]
    for number, visit in enumerate(study.visits):
        table = [np.arange(len(visit.label)) / study.sample_rate_hz, visit.lfp.samples, visit.label]
        header = ",".join(["time_s", *study.channels, "state"])
        np.savetxt(folder / f"{number}.csv", np.column_stack(table), "%.4f", ",", header=header, comments="")
        lines += ["[[visit]]", f'lfp = "{number}.csv"', 'label = "state"']
        lines += [f"events.{name} = {times.tolist()}" for name, times in visit.events.items()]
    (folder / "study.toml").write_text("\n".join(lines))
    return folder / "study.toml"
