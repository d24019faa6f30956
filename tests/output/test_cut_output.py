"""Output that does not fit, as on a full disk, is an error. A file size limit plays the disk."""

import errno
import os
import resource
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from imc_verify.certificates import standalone

OURS = ("-m", "imc_verify")
CHECK = """check crossing.prism -p 'Pmaxmin=? [ F "across" ]'"""
SWEEP = """check courier.prism -p 'P=? [ F "delivered" ]' --const N=1:2,doubt=0.1"""
TOO_LARGE = os.strerror(errno.EFBIG)


def with_room(room, command, program=OURS, unbuffered="", stdout=subprocess.PIPE):
    return subprocess.run(
        [sys.executable, "-B", *program, *shlex.split(command)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )


def assert_cut_is_reported(command, room, program=OURS, unbuffered=""):
    """The file is nearly full already, so the limit spares the command's other files."""
    filled = 1 << 20
    Path("out").write_bytes(bytes(filled))
    with open("out", "ab") as out:
        done = with_room(filled + room, command, program, unbuffered, out)
    assert done.returncode == 2 and os.path.getsize("out") == filled + room
    [message] = done.stderr.splitlines()
    assert "cannot write to standard output" in message and TOO_LARGE in message


@pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])
@pytest.mark.parametrize(
    "command",
    [
        "--version",
        "check --help",
        CHECK,
        f"{CHECK} --all-states",
        SWEEP,
        "classes crossing.prism --target across",
        "classes crossing.prism --target across --json",
        "export crossing.prism m.drn",
        "verify crossing.prism proof.json",
        "verify crossing.prism proof.json --json",
        "test courier.prism.props",
    ],
)
@pytest.mark.slow
def test_the_last_byte_is_missed(run, folder, command, unbuffered):
    (folder / "courier.prism.props.args").write_text("-const N=2,doubt=0:0.1:0.1")
    run(f"{CHECK} --certificate proof.json")
    whole = run(command)
    assert whole.status == 0
    assert_cut_is_reported(command, len(whole.out.encode()) - 1, unbuffered=unbuffered)


@pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])
def test_a_line_of_json_is_cut(unbuffered):
    assert_cut_is_reported(f"{CHECK} --json", 20, unbuffered=unbuffered)


@pytest.mark.parametrize("unbuffered", ["", "1"], ids=["buffered", "unbuffered"])
def test_the_checker_alone(run, capsys, unbuffered):
    run(f"{CHECK} --certificate proof.json")
    run("export crossing.prism m.drn")
    assert standalone.main(["m.drn", "proof.json"]) == 0
    room = len(capsys.readouterr().out) - 2
    assert_cut_is_reported("m.drn proof.json", room, ("-P", standalone.__file__), unbuffered)


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("export crossing.prism", f"m.{end}") for end in ("drn", "drn.gz", "tra", "umb", "dot")),
        (f"{CHECK} --witness", "w.json"),
        (f"{CHECK} --witness", "w.csv"),
        (f"{CHECK} --certificate", "c.json"),
        (f"{SWEEP} --csv", "t.csv"),
        *((f"{SWEEP} --plot", f"p.{end}") for end in ("png", "svg", "pdf")),
    ],
)
def test_a_file_that_does_not_fit_leaves_the_earlier_one(run, folder, command, name):
    assert run(f"{command} {name}").status == 0
    room = (folder / name).stat().st_size * 3 // 4
    (folder / name).write_text("earlier")
    before = set(folder.iterdir())
    done = with_room(room, f"{command} {name}", unbuffered="1")
    assert (done.returncode, done.stderr) == (2, f"{name}: cannot write: {TOO_LARGE}\n")
    assert (folder / name).read_text() == "earlier" and set(folder.iterdir()) == before
