"""Print Storm's value beside the proven bounds as the urn grows, and draw both."""

from fractions import Fraction
from itertools import accumulate
from operator import mul
from pathlib import Path

import matplotlib.pyplot as plt
import stormpy

import imc_verify

HERE = Path(__file__).parent
MODEL = HERE / "chambers.prism"
QUERY = 'Pmin=? [ F "all_left" ]'
DRAUGHT = Fraction("0.01")
SIZES = range(4, 41, 2)
SIZES_IN_TABLE = (10, 16, 20, 24, 30, 40, 100)


def exact_probability(size: int, draught: Fraction) -> Fraction:
    """Return the chance that the left chamber fills first, under a steady draught to the right.

    The chance grows with the count on the left, so a steady draught is nature's worst choice.
    """
    odds = ((left + draught) / (size - left - draught) for left in range(1, size))
    gaps = list(accumulate(odds, mul, initial=Fraction(1)))
    return sum(gaps[: size // 2], Fraction(0)) / sum(gaps)


def storm_value(size: int) -> float:
    """Return what Storm's interval engine answers at its defaults."""
    program = stormpy.parse_prism_program(str(MODEL))
    formulas = stormpy.parse_properties(QUERY, program)
    program, formulas = stormpy.instantiate_constants(program, f"N={size}", formulas)
    model = stormpy.build_model[stormpy.Interval](program, formulas)
    nature = stormpy.UncertaintyResolutionMode.MINIMIZE
    result = stormpy.model_checking(model, formulas[0], uncertainty_resolution_mode=nature)
    return float(result.get_value(model.initial_states[0]))


def proven(size: int) -> imc_verify.Result:
    """Return imc-verify's answer, having checked that its bounds contain the closed form."""
    result = imc_verify.check(imc_verify.load(MODEL, {"N": size}), QUERY, all_states=False)
    assert result.bounds is not None
    assert result.bounds[0] <= exact_probability(size, DRAUGHT) <= result.bounds[1]
    return result


def table_row(size: int) -> str:
    """Return one line of the Markdown table."""
    result = proven(size)
    assert result.bounds is not None
    return (
        f"| {size} | {float(exact_probability(size, DRAUGHT)):.7f} | {result.value:.7f}"
        f" | {result.bounds[1] - result.bounds[0]:.0e} | {storm_value(size):.7g} |"
    )


def draw() -> None:
    """Write comparison.png."""
    figure, axes = plt.subplots(figsize=(7, 3.6), layout="constrained")
    closed_form = [float(exact_probability(size, DRAUGHT)) for size in SIZES]
    axes.plot(SIZES, closed_form, color="0.6", label="closed form")
    axes.plot(SIZES, [proven(size).value for size in SIZES], "o", label="imc-verify, proven")
    axes.plot(SIZES, [storm_value(size) for size in SIZES], "x--", label="Storm, at defaults")
    axes.set(xlabel="particles N", ylabel="lower probability", title=QUERY)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    figure.savefig(HERE / "comparison.png", dpi=120)


if __name__ == "__main__":
    draw()
    # Storm warns on standard output, so the table is printed only when all of it is known.
    rows = [table_row(size) for size in SIZES_IN_TABLE]
    print("\n| N | Closed form | imc-verify | Width of its bounds | Storm |")
    print("|---:|---:|---:|---:|---:|", *rows, sep="\n")
