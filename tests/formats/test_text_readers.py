import gzip
import lzma
import re
import subprocess
import sys
from fractions import Fraction as F

import pytest
from formats.examples import (
    BMDP,
    DRN,
    PEXP,
    PRISM,
    ROWS,
    assert_is_the_example,
    labels_of,
    read,
    rewards_of,
    rows_of,
)

from imc_verify import formats
from imc_verify.errors import InputError, UnsupportedError

SAVINGS = {
    "plain": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode("cp1252"),
    "tabs": lambda text: re.sub(r'("[^"\n]*")| ', lambda found: found[1] or "\t", text).encode(),
    "trailing blanks": lambda text: text.replace("\n", " \t\n\n").encode(),
    "no last line break": lambda text: text.rstrip().encode(),
}
CHAIN = "2 3\n0 0 0.25\n0 1 0.75\n1 1 1\n"


def chain_drn(body, rewards="", extra=""):
    return f"@type: DTMC\n{extra}@reward_models\n{rewards}\n@nr_states\n2\n@model\n{body}"


@pytest.mark.parametrize("save", SAVINGS.values(), ids=SAVINGS)
@pytest.mark.parametrize("files", [{"m.drn": DRN}, PRISM, {"m.pexp": PEXP}], ids=lambda f: min(f))
def test_the_example_however_it_was_saved(tmp_path, files, save):
    upper = {"m" + name[1:].upper(): save(text) for name, text in files.items()}
    assert_is_the_example(read(tmp_path, upper))


@pytest.mark.parametrize("save", SAVINGS.values(), ids=SAVINGS)
@pytest.mark.parametrize("text", [BMDP, BMDP.replace("\n", " ", 3), "# note\n" + BMDP])
def test_bmdp(tmp_path, text, save):
    model = read(tmp_path, {"m.TXT": save(text)})
    assert formats.is_explicit(tmp_path / "m.TXT")
    assert rows_of(model) == ROWS
    assert labels_of(model) == {"init": [0], "deadlock": [], "target": [1]}
    assert [model.action(choice) for choice in range(4)] == ["0", "1", "0", "1"]


@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), (".xz", lzma.compress)])
def test_compressed_files(tmp_path, suffix, pack):
    files = {name + suffix: pack(text.encode()) for name, text in PRISM.items()}
    assert_is_the_example(read(tmp_path, files))
    with pytest.raises(InputError, match="truncated"):
        read(tmp_path, {"m.drn" + suffix: pack(DRN.encode())[:-20]})


def test_programs_are_not_explicit(tmp_path):
    (tmp_path / "program.txt").write_text("// 2 states\ndtmc\n", "utf-16")
    names = ["program.txt", "missing.txt", "a.prism", "drn", "a.gz"]
    assert not any(formats.is_explicit(tmp_path / name) for name in names)


def test_telling_the_format_imports_nothing_heavy():
    code = "import sys, imc_verify.formats as f; f.is_explicit('a.drn'); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "tarfile", "gmpy2"} & set(modules)


def test_unsorted_lines_repeated_successors_and_states_with_no_row(tmp_path):
    text = "4 2 4\n2 5 1 0.1 7\n0 0 2 1\n2 5 0 0.7 7\n2 5 1 0.2 7\n"
    trew = "4 2 2\n2 5 1 10\n0 0 2 1/3\n"
    model = read(tmp_path, {"m.tra": text, "m.trew": trew, "m.lab": '0="init"\n0: 0\n2: 0\n'})
    assert rows_of(model)[1:3] == [[{1: (1, 1)}], [{0: (F(7, 10),) * 2, 1: (F(3, 10),) * 2}]]
    assert labels_of(model) == {"init": [0, 2], "deadlock": [1, 3]}
    assert rewards_of(model) == {"#1": ([0] * 4, [F(1, 3), 0, 3, 0])}
    assert [model.action(choice) for choice in range(4)] == ["", "", "7", ""]
    assert model.state(3) == {"x": 3}
    assert len(model.warnings) == 1


def test_storms_variant_of_the_explicit_files(tmp_path):
    files = {
        "m.tra": "dtmc\n0 0 0.25\n0 1 0.75\n1 1 1\n",
        "m.lab": "#DECLARATION\ninit done never\n#END\n0 init\n1 done\n",
        "m.state.rew": "0 2\n",
    }
    model = read(tmp_path, files)
    assert labels_of(model) == {"init": [0], "done": [1], "never": [], "deadlock": []}
    assert rewards_of(model) == {"#1": ([2, 0], [0, 0])}


def test_the_rewards_of_a_model_with_a_longer_name_are_left_alone(tmp_path):
    assert not read(tmp_path, {"m.tra": CHAIN, "m1.tra": CHAIN, "m1.srew": "2 1\n0 1\n"}).rewards


def test_miscounted_headers_and_missing_initial_states_warn(tmp_path):
    model = read(tmp_path, {"m.tra": CHAIN.replace("2 3", "2 2"), "m.lab": '0="a"\n1: 0\n'})
    assert "declares 2 transitions" in model.warnings[0]
    assert "state 0" in model.warnings[1]


def test_a_state_may_be_printed_as_a_python_tuple(tmp_path):
    assert read(tmp_path, {"m.tra": CHAIN, "m.sta": "(a)\n1:(-3,)\n0:(4,)"}).state(1) == {"a": -3}


def test_rewards_after_a_label_are_a_label_with_a_warning(tmp_path):
    body = "state 0 init [4]\n1 : 1\nstate 1 [2]\n1 : 1\n"
    model = read(tmp_path, {"m.drn": chain_drn(body, "r")})
    assert rewards_of(model) == {"r": ([0, 2], [0, 0])}
    assert "m.drn:7: brackets after a label" in model.warnings[0]


def test_drn_with_placeholders_odd_labels_and_implicit_actions(tmp_path):
    body = "state 0 [1] init (s=5) 12\n0 : $a\n1 : (2)/(3)\nstate 1\naction 0 [4]\n1 : 1\n"
    model = read(tmp_path, {"m.drn": chain_drn(body, " ", "@placeholders\n$a : 1/3\n")})
    assert rows_of(model)[0] == [{0: (F(1, 3),) * 2, 1: (F(2, 3),) * 2}]
    assert set(model.labels) == {"init", "deadlock", "(s=5)", "12"}
    assert rewards_of(model) == {"#1": ([1, 0], [0, 4])}
    assert model.actions is None


@pytest.mark.parametrize(
    ("reward", "cause"), [("[1, 2]", "an interval"), ("-1", "negative"), ("inf", "not a finite")]
)
def test_unsupported_rewards_fail_only_when_asked_for(tmp_path, reward, cause):
    body = f"state 0 [{reward}, 3] init\n1 : 1\nstate 1\n1 : 1\n"
    model = read(tmp_path, {"m.drn": chain_drn(body, "bad good")})
    assert model.rewards["good"].states.values.tolist() == [3, 0]
    with pytest.raises(UnsupportedError, match=f'"bad" is {cause}.* state 0'):
        model.rewards["bad"]


@pytest.mark.parametrize(
    ("trew", "cause"),
    [
        ("3 4 1\n0 0 1 2\n", "depends on the successor"),
        ("3 4 1\n1 0 2 2\n", "trew:2: the model has no such transition"),
        ("3 4 2\n1 0 1 2\n1 0 1 3\n", "trew:3: an earlier line"),
        ("3 4 2\n1 0 1 2\n", "1 of the 2 rewards"),
        ("9 4 0\n", "for 9 states"),
    ],
)
def test_faulty_transition_rewards(tmp_path, trew, cause):
    model = read(tmp_path, {**PRISM, "m2.trew": trew})
    with pytest.raises(InputError, match=cause):
        model.rewards["#2"]


def edited(files, name, old, new):
    assert old in files[name]
    return {**files, name: files[name].replace(old, new, 1)}


def drn(old, new):
    return edited({"m.drn": DRN}, "m.drn", old, new)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (drn("0.25", "0,25"), "m.drn:19:7: 0,25 has a decimal comma"),
        (drn("[0, 0.5]", "[0, 0,5]"), "m.drn:16:.*decimal comma"),
        (drn("[0, 2.5]", "[0, 2,5]"), "m.drn:15: .*decimal comma"),
        (drn('"the end"', "“the end”"), "m.drn:21:21: .*curly"),
        (drn("0.25", "NaN"), "m.drn:19:7: NaN is not a finite"),
        (drn("0.25", "0.35"), r"m.drn:18: .*choice 1 of state 0 \(n=-1, done=false\) sum to 1.1"),
        (drn("2 : [0.5", "3 : [0.5"), "m.drn:17: there is no state 3"),
        (drn("state 1", "state 2"), "m.drn:21: expected state 1"),
        (drn("@nr_states", "@nr_state"), 'did you mean "@nr_states"'),
        (drn("\n3\n", "\n3000000000000\n"), "--max-states"),
        (drn(": MDP", ": DTMC"), "several actions"),
        (drn(": MDP", ": CTMC"), r"m.drn:2: continuous-time Markov chains \(CTMC\)"),
        (drn(": MDP", ": Markov Automaton"), "Markov automata"),
        (drn("@parameters\n", "@parameters\np q"), "parametric"),
        (edited(PRISM, "m.tra", "[0,0.5]", "[0,0,5]"), "m.tra:3:.*decimal comma"),
        (edited(PRISM, "m.tra", "[0,0.5]", "[0.6,0.5]"), "m.tra:3: .*reversed"),
        (edited(PRISM, "m.tra", "IMDP", "CTMC"), "CTMC"),
        (edited(PRISM, "m.tra", "3 4 7", "3 4 7 2"), "POMDP"),
        (edited(PRISM, "m.lab", '"goal"', "“goal”"), "m.lab:2:25: .*curly"),
        (edited(PRISM, "m.lab", "2 3\n", "2 4\n"), "m.lab:4: the label number 4"),
        (edited(PRISM, "m.sta", "2:(0,false)\n", ""), "m.sta:4: .*2 of the 3 states"),
        (edited(PRISM, "m.sta", "2:(", "1:("), "m.sta:5: state 1 is listed twice"),
        (edited({"m.pexp": PEXP}, "m.pexp", "1:(7,true)", "1:(7)"), "m.pexp:14: expected"),
        ({"m.tra": "2 2\n0 1 200\n1 0 3\n"}, "CTMC"),
        ({"m.tra": "2 2 2\n0 0 1 a\n1 0 0\n"}, "LTS"),
        ({"m.tra": "1 1\n0 1:0\n"}, "row form"),
        ({"m.tra": ""}, "empty"),
        ({"m.sta": ""}, "m.tra"),
        ({"m.bmdp": BMDP.replace("0.25", "0,25")}, "m.bmdp:7:7: .*decimal comma"),
        ({"m.bmdp": BMDP.replace("2 1 0", "2 2 0")}, "m.bmdp:10: there is no action 2"),
        ({"m.bmdp": BMDP.replace("\n1\n", "\n2\n", 1)}, "terminal states"),
    ],
)
def test_errors_name_the_place_and_the_cause(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, files)


@pytest.mark.parametrize(("name", "text"), [("m.drn", DRN), ("m.tra", PRISM["m.tra"])])
def test_every_truncation_is_named(tmp_path, name, text):
    for end in range(5, text.rindex("]")):
        with pytest.raises(InputError, match="truncated"):
            read(tmp_path, {name: text[:end]})
