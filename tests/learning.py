"""What the tests of models from data share."""

import pytest

from imc_verify import from_trajectories

# Tiny samples always draw these warnings, which have tests of their own. Any other is an error.
USUAL = ("the guarantee assumes", "the data never", "the state named", "deadlock")
STRICT = pytest.mark.filterwarnings(
    "error::imc_verify.ModelWarning", *(f"ignore:{start}" for start in USUAL)
)


def rows_of(model):
    return [model.exact_row(choice) for choice in range(model.choice_count)]


def frequencies(data, *actions, **options):
    """Each transition's share of its row, by the names of its ends: the centres of the balls."""
    model = from_trajectories(data, *actions, sets="balls", **options)
    names = model.state_names
    return {
        (names[state], names[successor]): centre
        for state, row in zip(model.owners(), rows_of(model), strict=True)
        if not model.labels.get("deadlock", [False] * len(names))[state]
        for successor, (centre, _) in row.items()
    }
