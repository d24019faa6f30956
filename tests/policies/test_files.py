"""Policy files on the command line: witnesses of every version, and tables that users type."""

import json
from pathlib import Path

import pytest

import imc_verify
from imc_verify.cli.dispatch import dispatch

HERE = Path(__file__).parent
CROSSING = HERE.parents[1] / "docs/examples/crossing.prism"
GAMBLE = """mdp
const double p;
module m
  choice : [0..3]; lucky : bool;
  [dare] choice=0 -> [0.5,0.6]:(choice'=2) + [0.4,0.5]:(choice'=3);
  [wait] choice=0 -> p:(choice'=2) + 0.5:(lucky'=!lucky) + 0.5-p:true;
  [] choice>0 -> true;
endmodule
"""


@pytest.fixture
def run(tmp_path, capsys):
    (tmp_path / "gamble.prism").write_text(GAMBLE)

    def run(query, *options, model=tmp_path / "gamble.prism", constants=("--const", "p=0.25")):
        status = dispatch(
            ["check", str(model), "-p", query, "--json", *constants, *map(str, options)]
        )
        printed = capsys.readouterr()
        return (
            printed.err
            if status
            else [json.loads(line)["value"] for line in printed.out.splitlines()]
        )

    return run


@pytest.mark.parametrize("extension", ["json", "csv"])
@pytest.mark.parametrize(
    ("version", "query", "value"),
    [
        (1, 'Pmaxmin=? [ F "across" ]', 0.9),
        (1, 'Pmaxmax=? [ F "across" ]', 1),
        (2, 'Pmaxmin=? [ F "across" ]', 0.9),
        (2, 'Pmaxmin=? [ F<=3 "across" ]', 0.45 + 0.5 * (0.45 + 0.5 * 0.6)),
        (2, 'Pmaxmin=? [ F<=20000 "across" ]', 0.9),
        (2, 'Pmaxmin=? [ (X place=0) & (X X "across") ]', 0.45 * 0.6),
    ],
)
def test_a_witness_of_each_version_opens_whole(capsys, extension, version, query, value):
    file = HERE / f"version{version}/crossing.{extension}"
    assert dispatch(["check", str(CROSSING), "-p", query, "--json", "--policy", str(file)]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["value"] == pytest.approx(value) and not printed.err


@pytest.mark.parametrize("extension", ["json", "csv"])
@pytest.mark.parametrize("steps", ["", "<=3", "<=20000"])
def test_the_witnesses_of_a_sweep_are_read_back_by_setting(run, tmp_path, extension, steps):
    file, sweep = tmp_path / f"w.{extension}", ("--const", "p=0:0.25:0.25")
    found = run(f"Pmaxmin=? [ F{steps} choice=2 ]", "--witness", file, constants=sweep)
    assert found == pytest.approx([0.5, 1 - 0.75**2 / 2 if steps == "<=3" else 1])
    assert run(f"Pmin=? [ F{steps} choice=2 ]", "--policy", file, constants=sweep) == pytest.approx(
        found
    )
    assert file.stat().st_size < 10_000


HEAD = "variable.choice,lucky,action"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (f"{HEAD}\n0,false,wait\n0,true,dare\n", 2 / 3),
        (
            "\ufeffMy plan\r\n\r\nlucky; variable.choice; Action\r\n"
            "FALSE;0;wait\r\nTRUE;0,0;dare;\r\n",
            2 / 3,
        ),
        (f"{HEAD},probability\n0,0,wait,1/2\n0,0,dare,50%\n0,1,dare,1\n", 4 / 7),
        (f"{HEAD},step\n0,false,wait,0\n", 5 / 8),
        (f"{HEAD},step,last_step\n0,false,wait,0,\n0,true,wait,0,\n", 1),
        (
            f"{HEAD},memory,choice',lucky',next_memory\n0,0,wait,0,0,0,1\n0,0,wait,0,0,1,1\n"
            "0,0,dare,1\n0,1,dare,1",
            5 / 8,
        ),
    ],
)
def test_a_typed_table(run, tmp_path, text, value):
    (tmp_path / "p.csv").write_bytes(text.encode())
    assert run("Pmin=? [ F choice=2 ]", "--policy", tmp_path / "p.csv") == pytest.approx([value])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"{HEAD}\n0,false,wait\n1,true,dare\n",
            "p:3: the model has no state choice=1, lucky=true",
        ),
        (
            f"{HEAD}\n2,false,dare\n",
            "p:2: the action dare is not enabled in state choice=2, lucky=false",
        ),
        (
            f"{HEAD}\n0,0,dare\n0,0,wait\n",
            "p:3: the policy gives several actions in state choice=0",
        ),
        (f"{HEAD},step\n0,0,dare,-1\n", "p:2: the step must be a whole number"),
        (f"{HEAD},memory\n0,0,dare,1\n", "the memory never changes"),
        ("luck,action\n0,dare\n", 'no variable luck; did you mean "lucky"'),
        ("lucky,action\n0,dare\n", "gives no value for choice"),
        ("1,2,3\n", "p:1: expected a header"),
        (HEAD, "the policy is empty"),
        (
            '[{"states": [\n\n{"state": {"choice": 1, "lucky": true}, "action": ""}]}]',
            "p:3: the model has no",
        ),
        ('[{"states": 3}]', "expected a list of witnesses"),
        ('[{"version": 99}]', "needs a later release"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda text: text[:30],
)
def test_a_wrong_file_is_refused_at_its_line(run, tmp_path, text, message):
    (tmp_path / "p").write_text(text)
    assert message in run("Pmin=? [ F choice=2 ]", "--policy", tmp_path / "p")


def test_two_next_memories_for_one_step_are_refused(tmp_path):
    model = imc_verify.loads(
        "mdp module m s : [0..1]; [a] true -> (s'=1); [b] true -> (s'=1); endmodule"
    )
    path = tmp_path / "policy.csv"
    path.write_text("s,action,step,memory,s',next_memory\n0,a,0,0,1,1\n0,b,1,0,1,2\n")
    with pytest.raises(imc_verify.InputError, match=r"csv:3.*another next_memory .* s=0 to s=1"):
        imc_verify.check(model, "Pmax=? [ F s=1 ]", policy=path)


@pytest.mark.filterwarnings("ignore:.*the witness is incomplete")
def test_properties_that_share_an_operator_each_use_their_own_policy_inside_it(tmp_path):
    (tmp_path / "m.prism").write_text(
        "mdp module m s : [0..2]; [win] s=0 -> (s'=1); [lose] s=0 -> (s'=2); [] s>0 -> true;"
        "endmodule"
    )
    (tmp_path / "m.props").write_text(
        '"both": Pmax=? [ P>0.5 [ F s=1 ] & (X s>0) ]; "one": 0 + "both"; "two": 1 * "both";'
    )
    (tmp_path / "p.csv").write_text(
        "property,attains,s,choice,action,s',probability\n"
        '"0 + ""both""",value,0,0,win,1,1\n'
        '"1 * ""both""",value,0,1,lose,2,1\n'
    )
    model, policy = imc_verify.load(tmp_path / "m.prism"), tmp_path / "p.csv"
    found = imc_verify.check_file(model, tmp_path / "m.props", names=["one", "two"], policy=policy)
    assert [result.value for result in found] == [1, 0]
