"""Models from Python arrays, with no PRISM text."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from imc_verify.errors import InputError, ModelWarning
from imc_verify.model.build.alignment import Axes, aligned, aligned_vertices, not_square
from imc_verify.model.build.array_input import (
    Matrix,
    as_matrix,
    as_numbers,
    as_vector,
    is_stack,
    shape_of,
)
from imc_verify.model.build.assemble import Kind, assemble
from imc_verify.model.build.by_action import Order
from imc_verify.model.build.layout import Integers, Layout, group_of, groups_of, starts_of
from imc_verify.model.build.rewards import WrittenRewards, rewards_on_rows
from imc_verify.model.build.sums import RESCALING_TOLERANCE, explain_sums
from imc_verify.model.frames import foreign, with_index, with_indexes
from imc_verify.model.model import Model
from imc_verify.model.names import (
    ActionIndices,
    Names,
    in_order,
    is_number,
    labelled,
    look_alikes,
    require_distinct,
    respelled,
)
from imc_verify.model.states import States, mistaken_states
from imc_verify.model.transform.contamination import contaminate
from imc_verify.model.transform.widening import with_balls
from imc_verify.numeric.exact_arrays import ExactArray

MatrixLike: TypeAlias = Any
"""A two-dimensional numpy array, nested lists, a scipy.sparse array, or a pandas DataFrame.
With `axes`, a three-dimensional array or a list of matrices."""
Annotations: TypeAlias = tuple[
    States,
    Mapping[str, States] | None,
    Mapping[str, ArrayLike] | None,
    Mapping[str, ArrayLike] | None,
]
"""The keywords `initial`, `labels`, `rewards` and `choice_rewards`."""


def from_intervals(
    lower: MatrixLike,
    upper: MatrixLike,
    *,
    choices_per_state: ArrayLike | None = None,
    axes: Order | None = None,
    rescale: bool = False,
    state_names: Iterable[Hashable] | None = None,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    choice_rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Build an interval Markov chain or MDP from matrices of lower and upper probabilities.

    A float means its shortest decimal, so 0.1 is 1/10; a `Fraction` is exact. The arguments are
    copied. In properties, the variable `s` is the number of the state.

    Labelled tables and vectors, such as those of pandas, are aligned by name. The states are the
    union of the names, sorted unless all axes agree; `Model.state_names` lists them. Rows that
    are named by (state, action) make an MDP.

    Args:
        lower: A column for each state and a row for each choice; dense or sparse.
        upper: Of the same shape. Its pattern of zeros may differ.
        choices_per_state: Makes the model an MDP, in which each state owns this many consecutive
            rows: one number for all states, or one for each. Without it the matrices are square.
        axes: Makes the model an MDP of arrays by action: `"ASS"` for (action, state, next), and
            `"SAS"` for (state, action, next). A row of zeros is an action that is not available.
            An action's index is its name, and its number in policies and witnesses.
        rescale: For rounded numbers: a row whose sum misses 1 by up to 0.05 is divided by that sum.
        state_names: A distinct name for each state, in order. The arguments below, results and
            messages use them, and a property writes one in quotes, like a label.
        initial: The initial states, as a number or name, several of them, or a Boolean mask.
        labels: Named sets of states, given likewise.
        rewards: Named reward structures, each with a number for every state.
        choice_rewards: Likewise for every row. A name may occur in both. A matrix of the shape of
            `upper` gives a reward to each transition instead. With `axes`, the numbers for the rows
            are by (state, action), or by state.

    Raises:
        InputError: For a wrong shape, or a row that holds no distribution, which it names.

    Warns:
        ModelWarning: For each of `model.warnings`, such as a row that was rescaled.
    """
    lower, upper = with_indexes((lower, upper), state_names)
    (low, high), frame = aligned({"lower": lower, "upper": upper}, choices_per_state, axes)
    if low.shape != high.shape:
        raise InputError(f"lower has the shape {low.shape}, but upper has {high.shape}")
    kind, layout = layout_of(high, frame, "upper")
    frame, notes = _with_names(frame, state_names, layout.state_count)
    places = low.places_in(high)
    if (places < 0).any():
        entry = int(places.argmin())
        place = frame.position(low, entry)
        raise InputError(f"in {place}, lower is {low.data[entry]} but upper is 0")
    padded = np.zeros(len(high.data), low.data.dtype)
    padded[places] = low.data
    bounds = as_numbers(padded, "lower"), as_numbers(high.data, "upper")
    explain_sums(layout, high.column, bounds, frame, frame.row, rescale)
    _require_entries(high, lambda row: f"{frame.row(row)} of upper")
    described = frame, initial, labels, rewards, choice_rewards, frame.row
    return build_model(kind, layout, high.column, bounds, *described, rescale=rescale, notes=notes)


def from_contamination(
    matrix: MatrixLike,
    epsilon: ArrayLike,
    *,
    on: Literal["support", "all"] = "support",
    choices_per_state: ArrayLike | None = None,
    axes: Order | None = None,
    rescale: bool = False,
    state_names: Iterable[Hashable] | None = None,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    choice_rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Build the ε-contamination of a stochastic matrix: row p becomes {(1 - ε) p + ε q}.

    The other keywords, and the meaning of numbers, are those of `from_intervals`.

    Args:
        matrix: Each row is a distribution over the states.
        epsilon: Between 0 and 1: one number, or one for each row, as for `choice_rewards`.
        on: Where nature's distribution q may put weight: on the `"support"` of p, or on `"all"`
            states. That makes every row dense, and a row with ε > 0 is then never absorbing.
    """
    annotations = initial, labels, rewards, choice_rewards
    widen = partial(contaminate, everywhere=on == "all")
    centres = aligned({"the matrix": with_index(matrix, state_names)}, choices_per_state, axes)
    return _around(*centres, widen, epsilon, "epsilon", on, rescale, state_names, annotations)


def from_balls(
    matrix: MatrixLike,
    radius: ArrayLike,
    *,
    on: Literal["support", "all"] = "support",
    choices_per_state: ArrayLike | None = None,
    axes: Order | None = None,
    rescale: bool = False,
    state_names: Iterable[Hashable] | None = None,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
    choice_rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Build total-variation balls around a stochastic matrix: row p becomes {q: ½ Σ|q - p| ≤ r}.

    The other keywords, and the meaning of numbers, are those of `from_intervals`.

    Args:
        matrix: Each row is a distribution over the states.
        radius: Between 0 and 1: one number, or one for each row, as for `choice_rewards`. It is
            half the L1 distance.
        on: Where nature may put weight: on the `"support"` of p, or on `"all"` states. That makes
            every row dense, and a row with a positive radius is then never absorbing.
    """
    annotations = initial, labels, rewards, choice_rewards
    widen = partial(with_balls, everywhere=on == "all")
    centres = aligned({"the matrix": with_index(matrix, state_names)}, choices_per_state, axes)
    return _around(*centres, widen, radius, "radius", on, rescale, state_names, annotations)


def _around(
    matrices: list[Matrix],
    axes: Axes,
    widen: Callable[[Model, ExactArray], Model],
    size: ArrayLike,
    name: str,
    on: str,
    rescale: bool,
    state_names: Iterable[Hashable] | None,
    annotations: Annotations,
) -> Model:
    """Put a set around each row of a matrix, with one size for all or one for each."""
    if on not in ("support", "all"):
        raise InputError(f'on must be "support" or "all", not {on!r}')
    (given,) = matrices
    kind, layout = layout_of(given, axes, "the matrix")
    axes, notes = _with_names(axes, state_names, layout.state_count)
    sizes = axes.per_row(size, name)
    if len(sizes) not in (1, given.shape[0]):
        raise InputError(f"{name} has {len(sizes)} values for {given.shape[0]} rows")
    wrong = ~(sizes.values >= 0) | sizes.exceeds(ExactArray(np.ones(len(sizes))))
    if wrong.any():
        row = f" in {axes.row(int(wrong.argmax()))}" if len(sizes) > 1 else ""
        raise InputError(f"{name} must be between 0 and 1, not {sizes.values[wrong][0]}{row}")
    shares = as_numbers(given.data, "the matrix")
    explain_sums(layout, given.column, (shares, shares), axes, axes.row, rescale)
    _require_entries(given, axes.row)
    if len(sizes) > 1 and axes.choices is not None:
        # The self-loop of a state without a row stays precise.
        sizes = sizes.inserted(layout.choice_start[:-1][axes.choices == 0], 0.0)
    source = kind, layout, given.column, (shares, shares), axes, *annotations, axes.row
    return build_model(
        *source, 2, lambda centres: widen(centres, sizes), rescale=rescale, notes=notes
    )


def from_vertices(
    vertices: Iterable[MatrixLike] | Mapping[Any, MatrixLike],
    *,
    rescale: bool = False,
    state_names: Iterable[Hashable] | None = None,
    initial: States = 0,
    labels: Mapping[str, States] | None = None,
    rewards: Mapping[str, ArrayLike] | None = None,
) -> Model:
    """Build an imprecise Markov chain whose row in each state is the convex hull of some points.

    The keywords, and the meaning of numbers, are those of `from_intervals`.

    Args:
        vertices: For each state, a matrix whose rows are distributions over all states, or a
            single distribution. Points inside the hull do no harm. With labelled columns, give a
            mapping from the states' names, or one table whose index repeats them; a sequence is
            in the order of `Model.state_names`.
    """
    if isinstance(vertices, Mapping):
        vertices = dict(zip(vertices, with_indexes(vertices.values(), vertices), strict=True))
    elif isinstance(vertices, list | tuple):
        vertices = with_indexes(vertices, state_names)
    parts, axes = aligned_vertices(with_index(vertices, state_names))
    if not parts:
        raise InputError("the model has no states")
    axes, notes = _with_names(axes, state_names, len(parts))
    for state, part in zip(map(repr, axes.states or range(len(parts))), parts, strict=True):
        if part.shape[0] == 0 or part.shape[1] != len(parts):
            raise InputError(
                f"the vertices of state {state} have the shape {part.shape}, "
                f"but need at least one row and a column for each of the {len(parts)} states"
            )
        _require_entries(part, partial("vertex {1} of state {0}".format, state))
    layout = Layout(
        starts_of(np.array([part.shape[0] for part in parts])),
        starts_of(np.concatenate([np.diff(part.start) for part in parts])),
    )
    successor = np.concatenate([part.column for part in parts])
    shares = as_numbers(np.concatenate([part.data for part in parts]), "the array of vertices")

    def name_vertex(row: int) -> str:
        state = group_of(layout.choice_start, row)
        name = (axes.states or range(len(parts)))[state]
        return f"vertex {row - layout.choice_start[state]} of state {name!r}"

    explain_sums(layout, successor, (shares, shares), axes, name_vertex, rescale)
    source = layout, successor, (shares, shares), axes, initial, labels, rewards, None, None
    return build_model("dtmc", *source, rescale=rescale, notes=notes)


def _with_names(axes: Axes, given: Iterable[Hashable] | None, count: int) -> tuple[Axes, list[str]]:
    """Add `state_names`, or else warn of likely slips among the names that the tables have."""
    if given is not None:
        return axes.named(given, count), []
    states, actions = axes.states or (), list(dict.fromkeys(axes.actions or ()))
    return axes, [*look_alikes(states, "states"), *look_alikes(actions, "actions")]


def layout_of(matrix: Matrix, axes: Axes, what: str) -> tuple[Kind, Layout]:
    if axes.choices is not None:
        return "mdp", Layout(starts_of(axes.choices), matrix.start)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(not_square(what, matrix.shape))
    return "dtmc", Layout(np.arange(matrix.shape[1] + 1), matrix.start)


def _require_entries(matrix: Matrix, name: Callable[[int], str]) -> None:
    empty = matrix.start[1:] == matrix.start[:-1]
    if empty.any():
        raise InputError(
            f"{name(int(empty.argmax()))} is all 0; an absorbing state needs a 1 in its own column"
        )


def build_model(
    kind: Kind,
    layout: Layout,
    successor: Integers,
    bounds: tuple[ExactArray, ExactArray],
    axes: Axes,
    initial: States,
    labels: Mapping[str, States] | None,
    rewards: Mapping[str, ArrayLike] | None,
    choice_rewards: Mapping[str, ArrayLike] | None,
    name_choice: Callable[[int], str] | None,
    depth: int | None = 1,
    widen: Callable[[Model], Model] | None = None,
    *,
    rescale: bool = False,
    notes: Iterable[str] = (),
) -> Model:
    """Assemble the model, and issue its warnings at the call `depth` up, unless that is None.

    `widen` then puts sets around its rows. They may add successors, with rewards of their own.
    """
    labels = _named(labels, "labels")
    if "init" in labels:
        raise InputError('the label "init" is built in; give those states as initial')
    on_states, on_choices = _named(rewards, "rewards"), _named(choice_rewards, "choice_rewards")
    structures, tables = {}, {}
    for name in {**on_states, **on_choices}:
        of_states, given = _state_rewards(name, on_states, axes), on_choices.get(name)
        if is_stack(given) if axes.by_action else _is_matrix(given) and not axes.is_by_pair(given):
            tables[name] = _reward_table(name, given, layout, axes)
            earned = tables[name](groups_of(layout.entry_start), successor)
            structures[name] = WrittenRewards(of_states, entries=earned)
        else:
            of_rows = axes.per_row(given, _title(name)) if name in on_choices else None
            structures[name] = WrittenRewards(of_states, of_rows)
    action_names, actions = _actions(axes)
    states = axes.states or ()
    sets = {"initial": initial} | {f'the label "{name}"': each for name, each in labels.items()}
    model = assemble(
        kind,
        layout,
        successor,
        *bounds,
        initial=initial,
        labels=labels,
        rewards=structures,
        state_names=axes.states,
        action_names=action_names,
        actions=actions,
        name_choice=name_choice,
        warnings=[*notes, *(_misleading_names(states) or mistaken_states(sets, states))],
        rescale_within=RESCALING_TOLERANCE if rescale else None,
    )
    # Rewards are validated when first used, but a wrong argument should fail in this call.
    list(model.rewards.values())
    if widen is not None:
        model, read = widen(model), dict(model.rewards)
        for name, table in tables.items():
            written = replace(structures[name], entries=table(*_places(model, layout)))
            read[name] = rewards_on_rows(model, name, written)
        model = replace(model, rewards=read)
    return model if depth is None else with_warnings_issued(model, depth + 1)


def with_warnings_issued(model: Model, depth: int = 1) -> Model:
    """Issue a model's warnings at the call of the constructor, `depth` up."""
    for message in model.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2 + depth)
    return model


def _actions(axes: Axes) -> tuple[Sequence[str], Integers]:
    """Return the names of the actions, and each row's index into them."""
    if axes.by_action is not None:
        return ActionIndices(map(str, range(axes.by_action.action_count))), axes.by_action.action
    names, actions = np.unique(axes.actions or [""], return_inverse=True)
    return names.tolist(), actions


def _misleading_names(names: Names) -> list[str]:
    return [
        f"the state named {name} has the number {number}; `s` and integers in initial, labels "
        f'and targets mean numbers, which are positions in state_names; "{name}" means the name'
        for number, name in enumerate(names)
        if is_number(name) and name != number
    ][:1]


def _named(given: Mapping[str, Any] | None, keyword: str) -> Mapping[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f'{keyword} must map names to values, as in {keyword}={{"name": …}}')
    require_distinct(list(given), keyword)
    for name, value in given.items():
        if callable(value):
            raise InputError(f'{keyword}["{name}"] must be an array, not a function')
    return given


def _title(name: str) -> str:
    return f'the reward structure "{name}"'


def _state_rewards(name: str, given: Mapping[str, ArrayLike], axes: Axes) -> ExactArray | None:
    if name not in given:
        return None
    what = _title(name)
    if is_stack(given[name]) or _is_matrix(given[name]):
        raise InputError(
            f"{what} must have one dimension, with a number for each state; "
            "give rewards by action or by transition as choice_rewards"
        )
    return as_vector(in_order(given[name], axes.states, what), what)


def _is_matrix(given: Any) -> bool:
    """Whether the array has two dimensions. A single row or column counts as a vector."""
    shape = shape_of(given)
    return len(shape) == 2 and min(shape) > 1


def _places(model: Model, layout: Layout) -> tuple[Integers, Integers]:
    """Return each entry's row and column in the source. A deadlock's self-loop has the row -1."""
    rows, owner = model.rows, model.owners()
    row = np.arange(model.choice_count) - (rows.choice_start - layout.choice_start)[owner]
    row[np.diff(layout.entry_start[layout.choice_start])[owner] == 0] = -1
    return row[groups_of(rows.entry_start)], rows.successor


def _reward_table(
    name: str, given: Any, layout: Layout, axes: Axes
) -> Callable[[Integers, Integers], ExactArray]:
    """Return what gives a matrix's numbers in some rows and columns, and 0 in the row -1."""
    what, shape = _title(name), (layout.choice_count, layout.state_count)
    if axes.states and getattr(foreign(given), "columns", None) != list(map(str, axes.states)):
        given = with_index(given, axes.states)
    table = labelled(given)
    if table is not None and axes.states is not None:
        rows = list(axes.rows or axes.states)
        table = table.set_axis(respelled(table.index, rows))
        table = table.set_axis(respelled(table.columns, axes.states), axis=1)
        if unknown := (set(table.index) - set(rows)) | (set(table.columns) - set(axes.states)):
            raise InputError(f"{what} names {unknown.pop()!r}, which the model does not have")
        given = np.asarray(table.reindex(index=rows, columns=list(axes.states), fill_value=0))
    matrix = (axes.by_action.per_transition if axes.by_action else as_matrix)(given, what)
    if matrix.shape != shape:
        raise InputError(f"{what} has the shape {matrix.shape}, but the transitions have {shape}")
    keys = groups_of(matrix.start).astype(np.int64) * shape[1] + matrix.column
    numbers = as_numbers(matrix.data, what).inserted(np.array([len(keys)]), 0.0)

    def at(rows: Integers, columns: Integers) -> ExactArray:
        wanted = rows.astype(np.int64) * shape[1] + columns
        place = np.searchsorted(keys, wanted)
        return numbers[np.where(np.append(keys, -1)[place] == wanted, place, len(keys))]

    return at
