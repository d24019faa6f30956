"""From a resolved program to its reachable states, and expressions over those states.

The functions load on first use, so that importing `limits` alone stays cheap.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from imc_verify.model.limits import DEFAULT_MAX_STATES

__all__ = ["DEFAULT_MAX_STATES", "evaluate_condition", "evaluate_number", "explore"]

if TYPE_CHECKING:
    from imc_verify.explore.build import explore
    from imc_verify.explore.evaluation import evaluate_condition, evaluate_number
else:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = "build" if name == "explore" else "evaluation"
        return getattr(import_module(f"{__name__}.{module}"), name)
