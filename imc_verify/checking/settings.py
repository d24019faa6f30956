"""How a property is to be checked."""

from __future__ import annotations

from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

from imc_verify.errors import InputError, suggestion
from imc_verify.errors.refusals import Refusal

DEFAULT_PRECISION = 1e-6
PARAMETER_PRECISION = 1e-4
"""The default with parameters, where each digit costs more boxes."""
FRONT_GAP = 1e-4
"""The default for a Pareto front, where each digit takes three times as many corners."""
FINEST_PRECISION = 1e-15
DEFAULT_BUDGET = 60.0

Method = Literal["components", "paper"]


@dataclass(frozen=True, eq=False)
class Settings:
    """The options of `imc_verify.check`, which explains them."""

    precision: float = DEFAULT_PRECISION
    exact: bool = False
    all_states: bool | None = None
    method: Method = "components"
    witness: bool = False
    budget: float = DEFAULT_BUDGET
    time_limit: float | None = None
    policy: object = None
    certificate: bool = False
    fair: bool = False
    radius: str | None = None
    sensitivity: bool = False
    then: str | None = None
    explain: bool = False
    front_gap: float = FRONT_GAP
    """Between the curves of a Pareto front. A precision that the user gives takes its place."""

    @classmethod
    def of(cls, has_parameters: bool = False, /, **options: Any) -> Settings:
        """Take the options that a user passed on, and refuse an unknown one as Python would."""
        known = [each.name for each in fields(cls) if each.name != "front_gap"]
        for name in options.keys() - known:
            raise TypeError(f"unexpected keyword argument {name!r}{suggestion(name, known)}")
        if options.get("precision") is None:
            options["precision"] = PARAMETER_PRECISION if has_parameters else DEFAULT_PRECISION
        else:
            options["front_gap"] = options["precision"]
        return cls(**options)

    def __post_init__(self) -> None:
        limit = 0 if self.time_limit is None else self.time_limit
        seconds = {"budget": self.budget, "time limit": limit}
        for name, number in {"precision": self.precision, **seconds}.items():
            if not isinstance(number, Real):
                raise InputError(f"the {name} must be a number, not {number!r}")
        if not FINEST_PRECISION <= self.precision < 1:
            raise InputError(
                f"the precision must be at least {FINEST_PRECISION:g} and below 1, "
                f"not {self.precision:g}; exact arithmetic gives all digits"
            )
        for name, number in seconds.items():
            if not number >= 0:
                raise InputError(f"the {name} must be 0 seconds or more, not {number:g}")
        if self.method not in ("components", "paper"):
            raise InputError(f'the method must be "components" or "paper", not {self.method!r}')
        if not isinstance(self.then, str | None):
            raise InputError(f"the second query must be PRISM text, not {self.then!r}")
        if self.radius is not None:
            others = self.exact, self.all_states, self.witness, self.certificate, self.sensitivity
            if any(others) or self.then or self.explain or self.method == "paper":
                raise Refusal.RADIUS_OPTIONS.error()
        if self.method == "paper" and self.policy is not None:
            raise Refusal.PAPER_POLICY.error()
        if self.fair and self.policy is not None:
            raise Refusal.FAIR_POLICY.error()
        if self.fair and self.certificate:
            raise Refusal.FAIR_CERTIFICATE.error()
