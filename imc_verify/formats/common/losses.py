"""The warnings for a file in which some reader would find less than the model has."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

from imc_verify.errors import ModelWarning, UnsupportedError
from imc_verify.formats.common.columns import as_word
from imc_verify.formats.common.exported import Exported


def warn_of_losses(exported: Exported, extension: str) -> None:
    """In UMB only other tools miss something. A text file lacks it for us too."""
    is_umb = extension == ".umb"
    readers, advice = ("PRISM and Storm", "") if is_umb else ("all readers", "; .umb keeps that")
    messages = [f"{readers} will {loss}{advice}" for loss in _unseen(exported, is_umb)]
    if not is_umb:
        messages += [f"{loss}; .umb keeps them" for loss in _unnamed(exported, extension)]
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=1)


def _unseen(exported: Exported, is_umb: bool) -> Iterator[str]:
    model = exported.model
    if exported.balls and exported.is_interval:
        yield "see intervals around the balls, which can allow nature more distributions"
    if exported.is_mdp and model.kind == "dtmc":
        yield "see an MDP, whose scheduler picks the vertices that nature picks in this chain"
    for name in model.rewards:
        try:
            rewards = model.rewards[name]
        except UnsupportedError:
            continue
        title = f'the reward structure "{name}"'
        try:
            model.plain_rewards(name)
        except UnsupportedError:
            if is_umb:
                fault = "has intervals" if rewards.upper else "depends on the successor"
                yield f"not see {title}, which {fault}"
            continue
        if rewards.entries or rewards.is_mean or rewards.is_drawn:
            yield f"see only each choice's mean of {title}, which is wrong for a reward bound"


def _unnamed(exported: Exported, extension: str) -> Iterator[str]:
    model = exported.model
    if model.state_names is not None:
        yield "the names of the states are not written, only their numbers s"
    actions = [name for name in model.action_names if name]
    if actions and extension != ".drn" and not exported.is_mdp:
        yield "the actions of a chain are not written"
    elif changed := [name for name in actions if as_word(name) != name]:
        yield f"names of actions are changed, such as {changed[0]!r} to {as_word(changed[0])}"
