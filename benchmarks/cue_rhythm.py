"""N2GNet and its student on the EEG test visits, cut and joined so that the cue keeps no rhythm.

The recorded cue changes every 4.1 s, which a model can learn. Run `benchmarks.real` first, for its models.
"""

import argparse
import sys
from dataclasses import replace
from itertools import cycle, pairwise
from pathlib import Path

import numpy as np

from benchmarks.common import in_parallel, markdown_table
from benchmarks.recordings import LABEL_WINDOW_S
from n2g_edge import load_model, load_study
from n2g_edge.data.study.study import Visit
from n2g_edge.evaluation.scores import score_visit

BOUTS, BOUT_S = 60, (2.0, 8.0)
# A bout is lengthened with the ends of others, which are past the response to their own cue.
_RESPONSE_S, _FADE_S = 1.5, 0.06
MODELS = {
    "N2GNet, float": "S*-n2gnet-seed?-????????????.n2g",
    "Student, `implant`": "S*-n2gnet-*-implant-*.n2g",
}


def retimed(visit: Visit) -> Visit:
    """Return rest and movement in turn, each starting as a recorded bout does and lasting a random time."""
    rate, rng = visit.lfp.sample_rate_hz, np.random.default_rng(0)
    window, fade = round(LABEL_WINDOW_S * rate), round(_FADE_S * rate)
    cued = visit.label[window // 2 :] > 0.5
    spans = list(pairwise(np.flatnonzero(np.diff(cued)) + 1))
    by_state = [[span for span in spans if cued[span[0]] == state] for state in (0, 1)]
    openings, pieces = [cycle(own) for own in by_state], []
    for bout in range(BOUTS):
        state, remaining = bout % 2, round(rng.uniform(*BOUT_S) * rate)
        start, stop = next(openings[state])
        while remaining > fade:
            pieces.append((state, start, min(remaining, stop - start)))
            remaining -= stop - start
            start, stop = rng.choice(by_state[state]) + np.array([round(_RESPONSE_S * rate), 0])
    cue = np.concatenate([np.full(frames, state) for state, _, frames in pieces])
    centred = visit.lfp.samples - visit.lfp.samples.mean(axis=0)
    samples, at = np.zeros((len(cue) + fade, centred.shape[1]), np.float32), 0
    ramp = np.sin(np.linspace(0, np.pi / 2, fade))  # keeps the power even across a join
    for _, start, frames in pieces:
        envelope = np.r_[ramp, np.ones(frames - fade), ramp[::-1]]
        samples[at : at + frames + fade] += envelope[:, None] * centred[start : start + frames + fade]
        at += frames
    label = np.convolve(cue, np.ones(window))[: len(cue)] / window
    return Visit(replace(visit.lfp, samples=samples[: len(cue)]), label)


def scores(path: Path) -> list[float]:
    model = load_model(path)
    study = load_study(model.study_path)
    score = score_visit(model, study, retimed(study.test))
    return [score.mae, score.kendall_tau or 0.0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path, default=Path("n2g-out/real/models"))
    parser.add_argument("--jobs", type=int)
    given, rows = parser.parse_args(), []
    for name, pattern in MODELS.items():
        if not (paths := sorted(given.models.glob(pattern))):
            sys.exit(f"{given.models} holds no {pattern}. Run 'python -m benchmarks.real' first.")
        means = np.mean(in_parallel(scores, paths, given.jobs), axis=0)
        rows.append([name, len(paths), *(f"{mean:.3f}" for mean in means)])
    print(markdown_table(["Model", "Models scored", "MAE", "Tau"], rows))


if __name__ == "__main__":
    main()
