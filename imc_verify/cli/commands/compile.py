"""`imc-verify compile`: run small models through every feature, so that all kernels are cached.

A feature with kernels of its own adds a function to `REHEARSALS`. A test says if one is missing.
"""

from __future__ import annotations

import tempfile
import threading
from argparse import Namespace
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

import imc_verify
from imc_verify import credal, formats
from imc_verify.errors import InputError
from imc_verify.jit import forced
from imc_verify.jit.threads import on_threads
from imc_verify.model.model import Model
from imc_verify.output.terminal import Terminal
from imc_verify.runs.failures import Status
from imc_verify.solve.linear.solver import rehearse_larger_pools
from imc_verify.support import thresholds
from imc_verify.support.storage import cache_folder
from imc_verify.support.text import plain

_WALK = """dtmc
const int N;
module walk
  x : [0..N] init 1;
  [] x>0 & x<N -> [0.4999,0.5001] : (x'=x-1) + [0.4999,0.5001] : (x'=x+1);
  [] x=0 | x=N -> true;
endmodule
rewards x>0 : x/N; endrewards
"""
_SLOPE = """mdp
const int N;
formula up = x<200 ? 0.4 : 0.8;
module slope
  x : [0..N];
  [a] true -> up : (x'=min(x+1,N)) + 1-up : (x'=max(x-1,0));
  [b] true -> up-0.1 : (x'=min(x+1,N)) + 1.1-up : (x'=max(x-1,0));
endmodule
rewards "steps" true : 1; endrewards
rewards "late" x>100 : 1; endrewards
"""
_GAME = """mdp
module game
  x : [0..2];
  [] true -> 0.5 : (x'=mod(x+1,3)) + 0.5 : true;
  [] true -> 0.5 : (x'=mod(x+1,3)) + 0.5 : (x'=mod(x+2,3));
endmodule
"""


def run(options: Namespace, terminal: Terminal) -> Status:
    """Compile what the cache lacks. The rehearsals run side by side, to keep all cores busy."""
    cache = cache_folder()
    if cache is None:
        raise InputError("there is no folder to keep kernels in; name one in IMC_VERIFY_CACHE")

    def rehearse(index: int) -> None:
        with forced(compiled=True), tempfile.TemporaryDirectory() as folder:
            REHEARSALS[index](Path(folder))

    on_threads(rehearse, len(REHEARSALS), threading.Event())
    terminal.print(plain(f"all kernels are compiled, in {cache}"))
    return Status.ANSWERED


def _walk(folder: Path, length: int) -> Model:
    (folder / "walk.prism").write_text(_WALK, "utf-8")
    return imc_verify.load(folder / "walk.prism", {"N": length})


def _tangle(count: int, leak: float) -> Model:
    """Return a chain with one SCC of `count` states, whose elimination fills in heavily.

    Each state leads to six distant ones, and with about `leak` to each of two absorbing states.
    """
    from scipy import sparse

    inner, ends = np.arange(count), np.array([count, count + 1])
    targets = [(inner * factor + 1) % count for factor in (1, 7, 31, 127, 509, 1021)]
    columns = np.concatenate([*targets, np.repeat(ends, count), ends])
    rows = np.concatenate([np.tile(inner, len(targets) + 2), ends])
    shares = np.repeat([(1 - 2 * leak) / 6, leak, 1], [6 * count, 2 * count, 2])
    matrix = sparse.coo_array((shares, (rows, columns))).tocsr()
    return imc_verify.from_intervals(0.9 * matrix, 1.1 * matrix, labels={"goal": [count]})


def _unbounded_queries(folder: Path) -> None:
    model = _walk(folder, 5)
    imc_verify.check(model, "Pmin=? [ F x=0 ]", witness=True, exact=True)
    imc_verify.check(model, "Pmin=? [ F x=0 ]", method="paper")
    imc_verify.check(model, "Pmin=? [ F x=2 ]")
    imc_verify.check(model, "Rmax=? [ F x=0 ]")


def _step_bounds(folder: Path) -> None:
    model = _walk(folder, 1000)
    imc_verify.check(model, "Pmin=? [ F<=2 x=0 ]")
    imc_verify.check(model, "Pmin=? [ F<=1000 x=0 ]")
    imc_verify.check(model, "P>0 [ F<=2 x=0 ]")
    credal.lower_reaching_at_fixed_time(_walk(folder, 5), "x=0")


def _reward_bounds(folder: Path) -> None:
    model = imc_verify.from_intervals(
        np.full((2, 2), 0.4), np.full((2, 2), 0.6), rewards={"r": [1, 1]}
    )
    imc_verify.check(model, 'Pmin=? [ F{"r"}<=100000 s=1 ]')


def _double_doubles(folder: Path) -> None:
    imc_verify.check(
        _walk(folder, thresholds.DOUBLE_DOUBLES_FROM), "Pmin=? [ F x=0 ]", precision=1e-14
    )


def _balls(folder: Path) -> None:
    def walk(length: int) -> Model:
        (folder / "fair.prism").write_text(_WALK.replace("[0.4999,0.5001]", "0.5"), "utf-8")
        return imc_verify.widen(imc_verify.load(folder / "fair.prism", {"N": length}), "tv", 1e-4)

    for query in ("Pmin=? [ F x=0 ]", "Pmin=? [ F x=2 ]", "Rmax=? [ F x=0 ]", "P>0 [ F<=2 x=0 ]"):
        imc_verify.check(walk(5), query, witness=True)
    for steps in (2, 1000):
        imc_verify.check(walk(1000), f"Pmin=? [ F<={steps} x=0 ]")


def _value_iteration(folder: Path) -> None:
    imc_verify.check(_tangle(thresholds.ITERATED_FROM // 6, 0.2), 'Pmin=? [ F "goal" ]')


def _planning(kind: Literal["absolute", "tv"], folder: Path) -> None:
    """The slope traps paths at its foot, where the second reward is free."""
    (folder / "slope.prism").write_text(_SLOPE, "utf-8")
    length = thresholds.ITERATED_FROM // 4 + 1
    model = imc_verify.widen(imc_verify.load(folder / "slope.prism", {"N": length}), kind, 0.01)
    for reward, path in (
        ("steps", f"F x={length}"),
        ("late", f"F x={length}"),
        ("late", "Cdiscount=0.5"),
    ):
        imc_verify.check(model, f'R{{"{reward}"}}minmax=? [ {path} ]', witness=True, budget=0)


def _iterative_linear_solver(folder: Path) -> None:
    imc_verify.check(_tangle(5003, 1e-4), 'Pmin=? [ F "goal" ]')
    rehearse_larger_pools()


def _ltl(folder: Path) -> None:
    model = imc_verify.from_intervals(np.zeros((2, 2)), np.ones((2, 2)), labels={"goal": [1]})
    imc_verify.check(model, 'Pmax=? [ G F "goal" ]', witness=True)


def _long_run(folder: Path) -> None:
    (folder / "game.prism").write_text(_GAME, "utf-8")
    precise = imc_verify.load(folder / "game.prism")
    for kind in ("absolute", "tv"):
        imc_verify.check(imc_verify.widen(precise, kind, 0.1), "Smaxmin=? [ x=0 ]", witness=True)


def _continuous_time(folder: Path) -> None:
    (folder / "rates.prism").write_text(_WALK.replace("dtmc", "ctmc"), "utf-8")
    imc_verify.check(imc_verify.load(folder / "rates.prism", {"N": 5}), "Pmin=? [ F<=1 x=0 ]")


def _doubt(folder: Path) -> None:
    precise = imc_verify.loads(_GAME)
    for kind in ("absolute", "tv"):
        imc_verify.sensitivity(imc_verify.widen(precise, kind, 0.1), "Pmax=? [ F<=3 x=2 ]")


def _decisions(folder: Path) -> None:
    """The walk drifts home, so that sweeps settle its odds."""
    drifting = _WALK.replace("[0.4999,0.5001]", "0.8", 1).replace("[0.4999,0.5001]", "0.2")
    precise = imc_verify.loads(drifting, {"N": thresholds.ODDS_SWEPT_FROM})
    for kind in ("absolute", "tv"):
        model = imc_verify.widen(precise, kind, 0.05)
        imc_verify.check(model, "Pmin=? [ F x=3 || F x=0 ]")
        imc_verify.simulate(model, nature="random")


def _files_and_arrays(folder: Path) -> None:
    third = [[Fraction(1, 3), Fraction(2, 3)], [0, 1]]
    imc_verify.from_intervals(third, third)
    for name in ("model.drn", "model.tra", "model.umb"):
        formats.write(_walk(folder, 5), folder / name)
        imc_verify.load(folder / name)


REHEARSALS: list[Callable[[Path], None]] = [
    _unbounded_queries,
    _step_bounds,
    _reward_bounds,
    _double_doubles,
    _value_iteration,
    _balls,
    partial(_planning, "absolute"),
    partial(_planning, "tv"),
    _iterative_linear_solver,
    _ltl,
    _long_run,
    _continuous_time,
    _doubt,
    _decisions,
    _files_and_arrays,
]
"""Each takes an empty folder of its own."""
