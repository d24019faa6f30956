"""An export says what its readers will miss, and is silent if they miss nothing."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import imc_verify as imc
from imc_verify.cli import main

ROWS = np.array([[0.5, 0.5], [0, 1]])
TOLL = {"toll": [[1, 2], [0, 0]]}
PROGRAM = "{} module m s:[0..1]; [{}] true -> 0.5:(s'=0) + 0.5:(s'=1); endmodule "
TEXT = ("drn", "tra", "pexp")
ALL = (*TEXT, "umb")
CASES = {
    "names of the states": (ALL, lambda: imc.from_intervals(ROWS, ROWS, state_names=["a", "b"])),
    "see an MDP": (ALL, lambda: imc.from_vertices([ROWS, ROWS[1:]])),
    "has intervals": (
        ALL,
        lambda: imc.loads(PROGRAM.format("dtmc", "") + "rewards true : [1,2]; endrewards"),
    ),
    "depends on the successor": (
        ALL,
        lambda: imc.from_intervals(ROWS / 2, ROWS * 2, choice_rewards=TOLL),
    ),
    "mean of": (ALL, lambda: imc.from_intervals(ROWS, ROWS, choice_rewards=TOLL)),
    "actions of a chain": ((), lambda: imc.loads(PROGRAM.format("dtmc", "go"))),
    "names that are the numbers": ((), lambda: imc.from_intervals(ROWS, ROWS, state_names=[0, 1])),
    "go_on for 'go on'": (
        TEXT,
        lambda: replace(imc.loads(PROGRAM.format("mdp", "go")), action_names=("", "go on")),
    ),
    "nothing": ((), lambda: imc.loads(PROGRAM.format("mdp", "go") + "rewards s=0:1; endrewards")),
}


@pytest.mark.parametrize("extension", ALL)
@pytest.mark.parametrize("loss", CASES)
def test_each_loss_is_told_once(loss, extension, tmp_path):
    extensions, build = CASES[loss]
    with warnings.catch_warnings(record=True, action="always") as seen:
        imc.save(build(), tmp_path / f"m.{extension}")
    assert [loss in str(each.message) for each in seen] == [True] * (extension in extensions)


def test_the_command_exports_balls_only_to_umb(tmp_path, capsys):
    (source := tmp_path / "m.prism").write_text(PROGRAM.format("dtmc", ""))
    for extension in (*TEXT, "dot"):
        assert (
            main(["export", str(source), str(tmp_path / f"m.{extension}"), "--widen", "tv=0.1"])
            == 2
        )
        assert ".umb file keeps that" in capsys.readouterr().err
    assert main(["export", str(source), str(tmp_path / "m.umb"), "--widen", "tv=0.1"]) == 0
    assert "PRISM and Storm will see intervals around the balls" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["m.prism", "m.umb"]
    assert imc.check(imc.load(tmp_path / "m.umb"), "P=? [ X s=1 ]").range == pytest.approx(
        (0.4, 0.6)
    )
