"""What it costs to write a certificate and to verify it. Prints a Markdown table.

    python -m benchmarks.certificates [SHAPE ...]

Each row is a process of its own. Times are CPU times, without that of building the model.
"""

from __future__ import annotations

import json
import math
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

import imc_verify
from benchmarks.timing import typical_run

Successors = NDArray[np.int64]
"""By state, choice and entry."""

CLAIMS = {
    "reachability": 'Pmaxmin=? [ !"trap" U "goal" ]',
    "discount": 'R{"cash"}maxmin=? [ Cdiscount=0.9 ]',
    "long run": 'R{"cost"}maxmax=? [ S ]',
    "parity": 'Pmaxmin=? [ (G !"trap") & (G F "goal") ]',
    "reward bound": 'Pmaxmin=? [ !"trap" U{"cost"}<=9 "goal" ]',
    "signed total": 'R{"cash"}maxmax=? [ F "goal" | "trap" ]',
    "randomised": 'Pmin=? [ !"trap" U "goal" ]',
}
_PATIENCE = 300
"""Seconds for one query, after which its row says that it failed."""
_LEVELS = 10
"""Of the reward bound. Its model is so many times smaller, and paths start in every state."""


def band(count: int) -> Successors:
    """Two choices, each with four successors: the next state and three more nearby."""
    offsets = np.random.default_rng(0).integers(5, size=(count, 2, 4)) + np.array([0, -5, 2, 7])
    offsets[:, :, 0] = 1
    found: Successors = (np.arange(count)[:, None, None] + offsets) % count
    return found


def corridor(count: int) -> Successors:
    """Two choices, each of which goes forward or one step back."""
    places = np.arange(count)[:, None, None] + np.array([[1, -1], [2, -1]])
    found: Successors = np.clip(places, 0, count - 1)
    return found


def grid(count: int) -> Successors:
    """A move in each of four directions, which may slip to either side."""
    side = math.isqrt(count)
    moves = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    slips = np.stack([moves, np.roll(moves, 1, 0), np.roll(moves, -1, 0)], 1)
    places = np.stack(np.divmod(np.arange(side * side), side), 1)[:, None, None] + slips
    found: Successors = np.clip(places, 0, side - 1) @ np.array([side, 1])
    return found


SHAPES: dict[str, tuple[Callable[[int], Successors], int]] = {
    "band": (band, 125_000),
    "corridor": (corridor, 100_000),
    "grid": (grid, 100_000),
}


def model_of(shape: str, count: int, claim: str) -> imc_verify.Model:
    """The first entry of a row is the likeliest. For parity, the goal and the trap absorb."""
    is_bounded = claim == "reward bound"
    successors = SHAPES[shape][0](count // _LEVELS if is_bounded else count)
    count, choices, width = successors.shape
    states, rng = np.arange(count), np.random.default_rng(1)
    goal, trap = states == count - 1, states == count // 2
    if shape == "band":
        goal, trap = states % 50 == 7, states % 50 == 9
    if claim == "parity":
        successors[goal | trap] = states[goal | trap, None, None]
    cash = -rng.integers(1, 4, (count, choices)) / 10
    cash[goal[successors[:, :, 0]]] = 1
    entries = np.repeat(np.arange(count * choices), width), successors.ravel()
    lower, upper = (
        sparse.coo_array((np.tile([first] + [other] * (width - 1), count * choices), entries))
        for first, other in ((0.625, 0.0625), (0.875, 0.375))
    )
    return imc_verify.from_intervals(
        lower,
        upper,
        choices_per_state=choices,
        initial=states if is_bounded else 0,
        labels={"goal": goal, "trap": trap},
        choice_rewards={"cost": rng.integers(1, 3, count * choices), "cash": cash.ravel()},
    )


def measure(shape: str, count: int, claim: str) -> dict[str, Any]:
    """Return the size, and the seconds to answer, to answer with a certificate, and to verify."""
    model = model_of(shape, count, claim)
    choices, options = model.choice_count // model.state_count, dict[str, Any](time_limit=_PATIENCE)
    if claim == "randomised":
        options["policy"] = np.full((model.state_count, choices), 1 / choices)
    moments = [time.process_time()]
    shortfall = imc_verify.check(model, CLAIMS[claim], all_states=False, **options).shortfall
    assert shortfall is None, shortfall
    moments.append(time.process_time())
    result = imc_verify.check(model, CLAIMS[claim], all_states=False, certificate=True, **options)
    assert result.certificate, result.shortfall
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "proof.json")
        file.write_text(json.dumps(result.certificate))
        nodes = len(result.certificate["claims"][0]["lower"])
        del result
        moments.append(time.process_time())
        imc_verify.verify(model, file)
        moments.append(time.process_time())
    return {"size": [model.transition_count, nodes], "seconds": np.diff(moments).tolist()}


def main(shapes: list[str]) -> None:
    """Measure every claim on some shapes."""
    print("| Shape | Claim | Transitions | Nodes | Answer | With certificate | Verify | Memory |")
    print("|---|---|---:|---:|---:|---:|---:|---:|")
    for shape, claim in ((shape, claim) for shape in shapes for claim in CLAIMS):
        arguments = shape, str(SHAPES[shape][1]), claim
        run = typical_run([sys.executable, "-m", "benchmarks.certificates", *arguments], 1)
        cells = [f"{size:,}" for size in run.answer.get("size", [])]
        cells += [f"{seconds:.1f} s" for seconds in run.answer.get("seconds", [])]
        row = " | ".join([shape, claim, *(cells or ["failed"] * 5), f"{run.megabytes:.0f} MB"])
        print(f"| {row} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) == 4:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), sys.argv[3])))
    else:
        main(sys.argv[1:] or list(SHAPES))
