"""What a stormpy user runs, at Storm's defaults: MODEL CONSTANTS PROPERTY [precise]."""

import json
import re
import sys

import stormpy


def main(path: str, constants: str, query: str, kind: str = "interval") -> None:
    """Print the initial state's value, or a front's corners. Nature takes the last direction."""
    direction = "MINIMIZE" if "min=?" in query.replace(" ", "") else "MAXIMIZE"
    query = re.sub(r"(min|max)(min|max)", r"\1", query)
    numbers = float if kind == "precise" else stormpy.Interval
    if path.endswith(".drn"):
        formulas = stormpy.parse_properties(query)
        model = stormpy.build_model_from_drn[numbers](path)
    else:
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        formulas = stormpy.parse_properties(query, program)
        if constants:
            program, formulas = stormpy.instantiate_constants(program, constants, formulas)
        model = stormpy.build_model[numbers](program, formulas)
    nature = None if kind == "precise" else getattr(stormpy.UncertaintyResolutionMode, direction)
    result = stormpy.model_checking(
        model, formulas[0], only_initial_states=True, uncertainty_resolution_mode=nature
    )
    if result.is_pareto_curve_check_result():
        value = len(result.get_under_approximation().vertices)
    else:
        value = result.get_value(model.initial_states[0])
    print(json.dumps({"value": value}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
