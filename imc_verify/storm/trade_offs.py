"""Ask Storm for a trade-off on a precise MDP, and judge its answer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from imc_verify import formats
from imc_verify.checking.checker import Checker
from imc_verify.checking.settings import Settings
from imc_verify.errors import InputError
from imc_verify.language.expression.tree import Expression, Path, Query, RewardPath, TradeOff
from imc_verify.model.amounts import Rewards
from imc_verify.model.model import Model
from imc_verify.numeric.arrays import Mask
from imc_verify.results.result import Result
from imc_verify.results.verdicts import CrossCheck, Engine, Verdict
from imc_verify.storm import engine
from imc_verify.storm.engine import RefusalError
from imc_verify.storm.process import StormProcess
from imc_verify.support import progress

_PRECISION, _FRONT_PRECISION = 1e-7, 1e-5
"""What Storm is asked for. It is absolute."""
_TOLERANCE = 20
"""In those precisions, times the size of a value above 1. Storm shifts its points by a few."""


def cross_checked(model: Model, process: StormProcess, node: TradeOff, ours: Result) -> CrossCheck:
    """Return the verdict on our result."""
    assert ours.trade_off is not None
    asked = [at for at, is_asked in enumerate(ours.trade_off.is_asked) if is_asked]
    precision = _FRONT_PRECISION if len(asked) == 2 else _PRECISION
    progress.report("Storm's floating-point engine is running")
    try:
        if model.kind != "mdp" or not model.is_precise:
            raise RefusalError("it is asked for trade-offs only on a precise MDP")
        process.start_attempt()
        path = process.path("trade_off.umb")
        theirs = process.call(engine.trade_off, path, _written(model, path, node, ours), precision)
    except (RefusalError, InputError) as reason:
        return CrossCheck(Verdict.NOT_CHECKED, f"Storm gives no answer: {reason}.")
    slack = _TOLERANCE * precision
    if isinstance(theirs, list) and ours.trade_off.inner is not None:
        signs = np.where([ours.trade_off.maximises[at] for at in asked], 1, -1)
        curves = ours.trade_off.inner, ours.trade_off.outer, *theirs
        return _of_fronts([np.reshape(np.array(it), (-1, 2)) * signs for it in curves], slack)
    if isinstance(theirs, float) and ours.bounds is not None:
        nearest = min(max(theirs, ours.bounds[0]), ours.bounds[1])
        agrees = nearest == theirs or abs(nearest - theirs) <= slack * max(1, abs(nearest))
        difference = 0.0 if ours.value == theirs else abs(float(ours.value or 0) - theirs)
        verdict = Verdict.AGREE if agrees else Verdict.DISAGREE
        return CrossCheck(verdict, "", Engine.FLOATING_POINT, (theirs,), difference)
    if (theirs is not False) == ours.trade_off.is_feasible:
        return CrossCheck(Verdict.AGREE, "", Engine.FLOATING_POINT, (theirs is not False,))
    detail = "Storm decides the constraints otherwise, but only to within its precision."
    return CrossCheck(Verdict.INCONCLUSIVE, detail, Engine.FLOATING_POINT, (theirs is not False,))


def _of_fronts(curves: list[Any], slack: float) -> CrossCheck:
    """In no direction may the inner curve of one lie beyond the outer curve of the other."""
    inner, _, its_inner, _ = curves
    if not all(map(len, curves)):
        return CrossCheck(Verdict.INCONCLUSIVE, "A curve is missing.", Engine.FLOATING_POINT)
    sizes = np.maximum(abs(inner).max(axis=0), 1)
    curves = [curve / sizes for curve in curves]
    edges = np.vstack([np.diff(curve[np.argsort(curve[:, 0])], axis=0) for curve in curves])
    directions = np.vstack([np.eye(2), abs(edges[edges.any(axis=1), ::-1])])
    directions /= directions.sum(axis=1, keepdims=True)
    ours, our_bound, theirs, their_bound = ((curve @ directions.T).max(axis=0) for curve in curves)
    excess = float(max((ours - their_bound).max(), (theirs - our_bound).max(), 0))
    detail = (
        f"Storm's front has {len(its_inner):,} corners; the two overlap to within {excess:.2g}."
    )
    verdict = Verdict.AGREE if excess <= slack else Verdict.DISAGREE
    return CrossCheck(verdict, detail, Engine.FLOATING_POINT, (), excess)


def _written(model: Model, path: str, node: TradeOff, ours: Result) -> str:
    """Write the model with the labels and rewards of the objectives, and return their text."""
    assert ours.trade_off is not None
    checker, rewards = Checker(model, Settings()), dict[str, Rewards]()
    labels: dict[str, Mask] = {name: model.labels[name] for name in ("init", "deadlock")}

    def label(condition: Expression | None) -> str:
        name = f"l{len(labels)}"
        everywhere = np.ones(model.state_count, np.bool_)
        labels[name] = everywhere if condition is None else checker.satisfying(condition)
        return f'"{name}"'

    def text(query: Query, maximises: bool) -> str:
        own, asks = query.path, f"{'max' if maximises else 'min'}=?"
        if query.threshold is not None:
            number = query.threshold.value
            asks = f"{query.relation}({number.numerator}.0/{number.denominator}.0)"
        if isinstance(own, RewardPath) and own.discount is None and own.steps is None:
            rewards[name := f"r{len(rewards)}"] = model.plain_rewards(own.structure)
            return f'R{{"{name}"}}{asks} [ {f"F {label(own.target)}" if own.target else "C"} ]'
        if isinstance(own, Path) and own.operator == "U":
            return f"P{asks} [ {label(own.left)} U {label(own.right)} ]"
        if isinstance(own, Path) and own.left and not checker.satisfying(own.left).any():
            return f"P{asks} [ G {label(own.right)} ]"
        raise RefusalError("its trade-offs have no discount, W or R")

    parts = list(map(text, node.objectives, ours.trade_off.maximises))
    formats.write(replace(model, labels=labels, rewards=rewards, actions=None), path)
    return f"multi({', '.join(parts)})"
