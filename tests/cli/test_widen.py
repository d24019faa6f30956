"""`--widen` on each command."""

import pytest

DIE = """dtmc
const double tv;
module m
  s : [0..3];
  [] s=0 -> tv:(s'=1) + 0.25:(s'=2) + 0.75-tv:(s'=3);
  [] s>0 -> true;
endmodule
"""


@pytest.fixture(autouse=True)
def die(folder):
    (folder / "die.pm").write_text(DIE)


def test_a_sweep_of_the_size_with_a_constant_of_the_same_name(run, folder):
    done = run(
        "check die.pm --json --const tv=0.25:0.25:0.5 --widen tv=0:0.1:0.2 --plot band.svg",
        "Pmin=? [ F s<3 & s>0 ]",
    )
    assert [line["value"] for line in done.lines] == pytest.approx(
        [0.5, 0.4, 0.3, 0.75, 0.65, 0.55]
    )
    assert done.lines[1]["widen"] == {"kind": "tv", "size": 0.1}
    assert (
        done.lines[1]["constants"] == {"tv": 0.25}
        and "widen tv" in (folder / "band.svg").read_text()
    )


@pytest.mark.parametrize("kind", ["tv", "absolute"])
def test_storm_agrees(run, kind):
    done = run(
        f"check die.pm --json --const tv=0.5 --widen {kind}=0.3 --cross-check", "Pmax=? [ F s=1 ]"
    )
    assert done.status == 0 and done.lines[0]["cross_check"]["verdict"] == "agree"


def test_classes_and_export(run):
    assert (
        run("classes die.pm --const tv=0.5 --widen tv=0.25 --target s=2 --json").lines[0]
        != run("classes die.pm --const tv=0.5 --target s=2 --json").lines[0]
    )
    assert run("export die.pm die.drn --const tv=0.5 --widen relative=0.1").status == 0
    assert run("check die.drn --json --exact", "Pmin=? [ X s=1 ]").lines[0]["exact"] == "9/20"


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("export die.pm die.drn --const tv=0.5 --widen tv=0.1", "holds intervals only"),
        (
            "export die.pm die.drn --const tv=0.5 --widen tv=0:0.1:1",
            "--widen tv: this command takes one",
        ),
        ("check crossing.prism --widen tv=0.1 -p true", "already uncertain"),
        ("check die.pm --widen tv -p true", "expects KIND=SIZE"),
        ("check die.pm --widen relatve=1 -p true", 'did you mean "relative"'),
    ],
)
def test_refusals(run, folder, command, message):
    done = run(command)
    assert done.status == 2 and message in done.err and not (folder / "die.drn").exists()
