"""A model checker for interval Markov chains and MDPs that proves every number it gives.

The names in `__all__` are the public interface; other submodules are not. Each name is imported
when it is first used, so that the command line starts at once.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

from imc_verify.support.version import VERSION as __version__

if TYPE_CHECKING:
    from imc_verify import credal
    from imc_verify.api import (
        check,
        check_file,
        classes,
        hitting_probability,
        load,
        loads,
        save,
        save_witness,
        sensitivity,
        verify,
        widen,
    )
    from imc_verify.api.arrays import Arrays, to_arrays
    from imc_verify.api.paths import distribution, simulate
    from imc_verify.api.sweep_table import Sweep, SweepRow
    from imc_verify.api.sweeps import sweep
    from imc_verify.certificates.verifying import Verified
    from imc_verify.errors import (
        ImcVerifyError,
        InputError,
        ModelWarning,
        NotProvenError,
        UnsupportedError,
    )
    from imc_verify.model.build.constructors import (
        from_balls,
        from_contamination,
        from_intervals,
        from_vertices,
    )
    from imc_verify.model.build.from_rates import from_rates
    from imc_verify.model.learn.counts import from_counts
    from imc_verify.model.learn.trajectories import from_trajectories
    from imc_verify.model.model import Model
    from imc_verify.results.explanation import Explanation
    from imc_verify.results.occupancy import Distribution, Paths
    from imc_verify.results.result import Classes, Result, Witness
    from imc_verify.results.robustness import Sensitivity
    from imc_verify.results.trade_off import TradeOff
    from imc_verify.results.verdicts import CrossCheck
    from imc_verify.storm.convert import from_stormpy, to_stormpy

__all__ = [
    "Arrays",
    "Classes",
    "CrossCheck",
    "Distribution",
    "Explanation",
    "ImcVerifyError",
    "InputError",
    "Model",
    "ModelWarning",
    "NotProvenError",
    "Paths",
    "Result",
    "Sensitivity",
    "Sweep",
    "SweepRow",
    "TradeOff",
    "UnsupportedError",
    "Verified",
    "Witness",
    "__version__",
    "check",
    "check_file",
    "classes",
    "credal",
    "distribution",
    "from_balls",
    "from_contamination",
    "from_counts",
    "from_intervals",
    "from_rates",
    "from_stormpy",
    "from_trajectories",
    "from_vertices",
    "hitting_probability",
    "load",
    "loads",
    "save",
    "save_witness",
    "sensitivity",
    "simulate",
    "sweep",
    "to_arrays",
    "to_stormpy",
    "verify",
    "widen",
]
_HOMES = (
    "errors",
    "model.model",
    "results.result",
    "results.verdicts",
    "results.robustness",
    "api",
    "model.build.constructors",
    "model.build.from_rates",
    "model.learn.counts",
    "model.learn.trajectories",
    "certificates.verifying",
    "api.arrays",
    "api.sweep_table",
    "api.sweeps",
    "results.explanation",
    "results.occupancy",
    "results.trade_off",
    "api.paths",
    "storm.convert",
)

if not TYPE_CHECKING:

    def __getattr__(name):
        if name == "credal":
            return import_module(f"{__name__}.credal")
        if name in __all__:
            for home in _HOMES:
                module = import_module(f"{__name__}.{home}")
                if hasattr(module, name):
                    return globals().setdefault(name, getattr(module, name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
