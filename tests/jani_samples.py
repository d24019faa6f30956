"""JANI models, written from short Python."""

import json


def op(operator, *operands, **more):
    keys = {0: (), 1: ("exp",), 2: ("left", "right"), 3: ("if", "then", "else")}[len(operands)]
    return (
        {"op": operator}
        | dict(zip(keys, operands, strict=True))
        | {key.replace("_", "-"): value for key, value in more.items()}
    )


def bounded(name, most, initially=0):
    kind = {"kind": "bounded", "base": "int", "lower-bound": 0, "upper-bound": most}
    return {"name": name, "type": kind, "initial-value": initially}


def transient(name, kind, initially):
    return {"name": name, "type": kind, "initial-value": initially, "transient": True}


def edge(guard, *branches):
    """A branch is a probability and the assignments, by variable."""
    destinations = [
        {
            "location": "l",
            "probability": {"exp": probability},
            "assignments": [{"ref": ref, "value": value} for ref, value in assignments.items()],
        }
        for probability, assignments in branches
    ]
    return {"location": "l", "guard": {"exp": guard}, "destinations": destinations}


def initially(values):
    return op("filter", fun="values", values=values, states=op("initial"))


def reach(target, which="Pmin", **bounds):
    return op(which, op("U", True, target, **bounds))


def model(variables, edges, properties, kind="dtmc", in_states=None, **more):
    values = [{"ref": ref, "value": value} for ref, value in (in_states or {}).items()]
    automaton = {
        "name": "a",
        "locations": [{"name": "l", "transient-values": values}],
        "initial-locations": ["l"],
        "edges": edges,
    }
    return {
        "jani-version": 1,
        "name": "sample",
        "type": kind,
        "variables": variables,
        "automata": [automaton],
        "system": {"elements": [{"automaton": "a"}]},
        "properties": [
            {"name": name, "expression": initially(values)} for name, values in properties.items()
        ],
    } | more


def run_of_heads(heads=0.25, **properties):
    """Toss a coin, for a fee of 2, until it shows tails or N heads. `won` holds after N heads."""
    going = op("∧", op("<", "run", "N"), op("¬", "over"))
    toss = edge(
        going,
        (heads, {"run": op("+", "run", 1), "fee": 2, "prize": 3}),
        (op("-", 1, heads), {"over": True, "fee": 2}),
    )
    variables = [
        bounded("run", "N"),
        {"name": "over", "type": "bool", "initial-value": False},
        transient("won", "bool", False),
        *(transient(name, "real", 0) for name in ("fee", "prize", "height")),
    ]
    return model(
        variables,
        [toss, edge(op("¬", going), (1, {}))],
        properties or {"win": reach("won"), "lose": reach("over")},
        in_states={"won": op("=", "run", "N"), "height": "run"},
        constants=[{"name": "N", "type": "int"}],
    )


def saved(path, tree):
    path.write_text(json.dumps(tree, ensure_ascii=False, indent=1), encoding="utf-8")
    return path
