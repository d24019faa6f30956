"""Tables of transitions: their columns, missing values, numbers and rewards."""

import csv
import io
import re
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from learning import STRICT, frequencies

from imc_verify import InputError, ModelWarning, check, from_trajectories

pytestmark = STRICT
FORK = {"state": ["a", "a"], "next": ["b", "c"]}


def shares(to_b, to_c):
    return {("a", "b"): Fraction(to_b, to_b + to_c), ("a", "c"): Fraction(to_c, to_b + to_c)}


def told(text):
    return pytest.warns(ModelWarning, match=re.escape(text))


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "log.csv").write_text(text, "utf-8")
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("heading", ["count", "Counts", "n", "N", "Freq", " frequency"])
def test_counts_are_read_from_every_kind_of_table(heading, file):
    table = pd.DataFrame({**FORK, heading: [990, 10]})
    for data in (
        table,
        table.set_index(["state", "next"])[heading],
        table.to_dict("list"),
        table.to_dict("records"),
        table.to_records(index=False),
        pl.DataFrame(table.to_dict("list")),
        pl.LazyFrame(table.to_dict("list")),
        file(table.to_csv(index=False)),
    ):
        assert frequencies(data) == shares(990, 10)


@pytest.mark.parametrize("cells", [[990, 10], [0.99, 0.01], ["990", "10"], ["99%", "1%"]])
def test_an_unused_column_of_numbers_is_named_until_it_is_declined(cells):
    table = {**FORK, "patients": cells, "ward": ["x", "y"], "stay": np.array([1, 2], "m8[s]")}
    with told("are not used: 'patients'; "):
        assert frequencies(table) == shares(1, 1)
    assert frequencies(table, columns={"count": None, "reward": None}) == shares(1, 1)


def test_a_column_that_numbers_the_steps_holds_no_counts():
    table = {"n": [1, 2, 3, 1, 2], "state": list("aaaaa"), "next": list("bcbbb")}
    with told("are not used: 'n'"):
        assert frequencies(table) == shares(4, 1)
    assert frequencies(table, columns={"count": "n"}) == shares(7, 2)
    with told("the column 'n' is read as counts"):
        assert frequencies(table | {"n": [5, 2, 3, 1, 2]}) == shares(11, 2)


def test_an_unused_column_of_actions_is_named():
    with told("columns={\"action\": 'action_taken'}"):
        assert from_trajectories({**FORK, "action_taken": ["go", "stop"]}).kind == "dtmc"


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "NULL", "#N/A", "<NA>", "\\N"])
def test_a_line_with_a_missing_state_is_left_out(gap, file):
    with told(f"log.csv:3 is missing ({gap!r}); left out for a missing value: 2 of 4 rows"):
        assert frequencies(file(f"from,to\na,b\na,{gap}\n{gap},b\na,c\n")) == shares(1, 1)


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
def test_a_row_with_a_missing_state_or_action_is_left_out(frame):
    table = frame({"state": [0, 0, 0, 0], "action": ["x", "x", None, "x"], "to": [0, None, 1, 1]})
    with told("2 of 4 rows"):
        assert frequencies(table) == {(0, 0): 0.5, (0, 1): 0.5}


def test_a_state_that_looks_missing_is_kept_if_it_is_declared(file):
    there_and_back = {("NA", "EU"): 1, ("EU", "NA"): 1}
    assert frequencies(file("from,to\nNA,EU\nEU,NA\n"), state_names=["NA", "EU"]) == there_and_back
    with told("look like missing values are kept: 'NA'"):
        assert frequencies({"from": ["NA", "EU"], "to": ["EU", "NA"]}) == there_and_back


@pytest.mark.parametrize(
    ("delimiter", "cells", "counts"),
    [
        (",", ("1.2E+03", "5e1"), (1200, 50)),
        (";", ("1,2E+03", "50,0"), (1200, 50)),
        (",", ("2.000", "3.000"), (2, 3)),
        (";", ("2.000", "30.0"), (2, 30)),
        (";", ("2.000", "1.000.000"), (2000, 10**6)),
        (";", ("2\xa0000", "1'500"), (2000, 1500)),
        (",", ('"2,000"', '"1,000,000"'), (2000, 10**6)),
    ],
)
def test_counts_with_one_meaning(delimiter, cells, counts, file):
    text = "from|to|n\na|b|{}\na|c|{}\n".replace("|", delimiter).format(*cells)
    assert frequencies(file(text)) == shares(*counts)


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ("from;to;n\na;b;2.000\na;c;500", (2000, 500)),
        ("from;to;n\na;b;2.000\na;c;1.500", (2000, 1500)),
        ("from,to,n\na,b,2.000\na,c,500", (2000, 500)),
        ('from,to,n\na,b,"2,000"\na,c,500', (2000, 500)),
        ("from\tto\tn\na\tb\t2.000\na\tc\t3.000", (2, 3)),
    ],
)
def test_the_likely_meaning_of_a_count_is_told(text, counts, file):
    with pytest.warns(ModelWarning, match=f"log.csv:2 may mean .*, and is read as {counts[0]}$"):
        assert frequencies(file(text)) == shares(*counts)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("from;to;n\na;b;2.000\na;c;3.000", "'2.000' may mean 2 or 2000"),
        ("from;to;n\na;b;2,000\na;c;3,000", "'2,000' may mean 2000 or 2"),
        ("from,to,n\na,b,2.125\na,c,3", "'2.125' is not a whole number"),
    ],
)
def test_an_unclear_count_is_refused(text, cause, file):
    with pytest.raises(InputError, match=f"log.csv:2: the count {cause}"):
        from_trajectories(file(text))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Ward 3,,\n\nfrom,to,n\na,b,3\na,c,1\n", "log.csv:3: this is taken as the header"),
        ("from,to,n\na,b,3\nfrom,to,n\na,c,1\n", "headings or totals are left out: 3"),
        ("from,to,n\na,b,3\na,c,1\nTotal,,4\n", "headings or totals are left out: 4"),
    ],
)
def test_lines_that_are_no_transitions_are_told(text, note, file):
    with told(note):
        assert frequencies(file(text)) == shares(3, 1)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("from,to\na,b\n#c,a\n", "log.csv:3: this line starts with #, but is read"),
        ("from,to,n\na,b,3\na,All,3\nAll,b,3\nAll,All,3\n", "'All' is read as a state"),
        ("from;to\n3;1.000\n1.000;2\n", "no plain whole numbers: '1.000'"),
    ],
)
def test_doubtful_states_are_kept_and_told(text, note, file):
    with told(note):
        assert len(from_trajectories(file(text)).state_names) == 3


@pytest.mark.parametrize(
    ("declared", "names"),
    [(None, (1, 200000)), (["2e+05", "1"], ("2e+05", "1")), ([1, 7, 200000], (1, 7, 200000))],
)
def test_the_numbers_of_states_in_a_file(declared, names, file):
    data = file("from,to\n1,2e+05\n2e+05,1.0\n")
    assert from_trajectories(data, state_names=declared).state_names == names


@pytest.mark.parametrize("sets", ["intervals", "balls"])
@pytest.mark.parametrize("direction", ["minmin", "minmax", "maxmin", "maxmax"])
def test_nature_weighs_the_rewards_of_the_successors(sets, direction):
    rows = [("a", "risk", "b", 60, 10), ("a", "risk", "c", 40, -0.1), ("a", "safe", "c", 9, 5.5)]
    table = pd.DataFrame(rows, columns=["state", "action", "next", "n", "reward"])
    model = from_trajectories(table, sets=sets)
    b, c = model.exact_row(0).values()
    if sets == "intervals":
        low, high = max(b[0], 1 - c[1]), min(b[1], 1 - c[0])
    else:
        low, high = b[0] - b[1], b[0] + b[1]
    chance = Fraction(low if direction.endswith("min") else high)
    values = 10 * chance - (1 - chance) / 10, Fraction(11, 2)
    expected = min(values) if direction.startswith("min") else max(values)
    assert check(model, f"R{direction}=? [ C<=3 ]", exact=True).exact == expected


def test_a_reward_that_varies_is_its_weighted_mean(file):
    data = file("from;to;n;Cost\na;b;1;0,5\na;b;2;1.000,25\na;b;7;NA\n")
    with told("'Cost' varies within 1 transition"), told("the reward is missing in 1 row"):
        model = from_trajectories(data, columns={"count": "n"}, rewards={"time": [1, 0]})
    assert check(model, 'R{"Cost"}=? [ C ]', exact=True).exact == 667
    assert check(model, "R=? [ C ]", exact=True).exact == 1


def test_an_unseen_transition_earns_the_mean_of_its_row():
    with told("no 'reward' for 1 transition, as from 'a' to 'd'"):
        model = from_trajectories({**FORK, "reward": [4, 4]}, possible={"a": list("bcd")})
    assert check(model, "R=? [ C ]").range == pytest.approx((4, 4))


@pytest.mark.parametrize("cell", [np.inf, "about 3"])
def test_a_bad_reward_is_an_error_only_in_a_column_that_was_asked_for(cell):
    table = {**FORK, "reward": [1, cell]}
    with told("the column 'reward' is not used: the reward"):
        assert not from_trajectories(table).rewards
    with pytest.raises(InputError, match="of row 1 is not a finite number"):
        from_trajectories(table, columns={"reward": "reward"})


def test_rewards_in_an_argument_win_over_a_column():
    with told("an argument gives rewards of that name"):
        model = from_trajectories({**FORK, "reward": [4, 4]}, rewards={"reward": [1, 0, 0]})
    assert check(model, "Rmax=? [ C ]", exact=True).exact == 1


def test_the_lines_of_a_table_are_not_taken_for_paths_in_silence():
    text = '"from","to","n"\na,b,990\na,c,10\n'
    for data in io.StringIO(text), csv.reader(io.StringIO(text)):
        with told("like the header of a table"):
            from_trajectories(data)
    assert frequencies(csv.DictReader(io.StringIO(text))) == shares(990, 10)
    assert from_trajectories([["source", "target"], ["source", "target"]]).state_count == 2


@pytest.mark.parametrize(
    "extra", [{"share": ["9/10", "1/10"]}, {"cost": [1, 2], "rewards": [3, 4]}]
)
def test_fractions_and_rival_rewards_are_named_as_unused(extra):
    with told(f"are not used: {', '.join(map(repr, extra))}"):
        assert frequencies({**FORK, **extra}) == shares(1, 1)


def test_possible_by_action_is_refused_with_advice_that_can_be_followed():
    with pytest.raises(InputError, match="give a mapping"):
        from_trajectories({**FORK, "action": [0, 1]}, possible=np.ones((3, 2, 3)))


@pytest.mark.parametrize("shares", [[0.99, 0.01], ["0,99", "0,01"]])
def test_counts_beside_their_shares(shares):
    table = {"state": ["a", "a"], "next": ["a", "b"], "n": [990, 10]}
    with pytest.warns(ModelWarning) as said:
        model = from_trajectories(table | {"freq": shares}, possible={"b": ["b"]})
    assert any("not used: 'freq'" in str(each.message) for each in said)
    assert model.exact_row(0)[1][1] < 0.03


def test_a_measured_frequency_in_a_log_is_no_count():
    log = {"state": ["a"] * 200, "next": ["a"] * 200, "frequency": [49.9, 50.1] * 100}
    with pytest.warns(ModelWarning, match="not used: 'frequency'"):
        assert from_trajectories(log, state_names=["a"]).state_count == 1
