import random
import re
import stat

import pytest
from suite_samples import LEAST, RANGE

from imc_verify.cli.suites import updating

COIN = "dtmc module m s:[0..2]; [] s=0 -> 0.5:(s'=1) + 0.5:(s'=2); [] s>0 -> true; endmodule"


@pytest.fixture
def update(run, suite, folder):
    def update(text, switches="-const N=2 --exact", flags="", status=0):
        suite(coin_pm_props=text, coin_pm_args=switches)
        assert run(f"test suite --update {flags}").status == status
        assert status or run(f"test suite {flags}").status == 0
        return (folder / "suite" / "coin.pm.props").read_text()

    return update


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("// heads\n  @", "// heads\n  // RESULT: 1/4\n  @"),
        ("// RESULT: 0.9 (two heads)\n@", "// RESULT: 1/4 (two heads)\n@"),
        ("// RESULT: 1-heads // by hand\n// why\n@", "// RESULT: 1/4 // by hand\n// why\n@"),
        ("// RESULT: 0.9  proven within [0.8, 1]\n@", "// RESULT: 1/4\n@"),
        ("// RESULT: 0.9, Table 3\n@", "// RESULT: 1/4, Table 3\n@"),
        ("// RESULT: 0.9 - from the paper\n@", "// RESULT: 1/4 - from the paper\n@"),
        ("// RESULT: pow(heads, N+1) [Smith]\n@", "// RESULT: 1/4 [Smith]\n@"),
        ("// RESULT: 1 - heads\n@", "// RESULT: 1/4\n@"),
        ("// RESULT:\n@", "// RESULT: 1/4\n@"),
        ("// RESULT: Error\n@", "// RESULT: 1/4\n@"),
        ("// Result: 0.9\n@", "// Result: 1/4\n@"),
        ("// RESULT (N=3): 1/8\n@", "// RESULT (N=3): 1/8\n// RESULT: 1/4\n@"),
        ("// RESULT (N=2): 1/8\n// RESULT: 0\n@", "// RESULT (N=2): 1/4\n// RESULT: 0\n@"),
        ("const K=1; @; over;", "const K=1;\n// RESULT: 1/4\n@;\n// RESULT: false\nover;"),
        (
            "// RESULT: heads^N\n@;\n// RESULT: ?\nover",
            "// RESULT: heads^N\n@;\n// RESULT: ?\nover",
        ),
    ],
)
def test_only_what_is_wrong_or_missing_is_written(update, before, after):
    assert update(before.replace("@", LEAST)) == after.replace("@", LEAST)


def test_settings_with_different_answers_get_a_line_each(update):
    switches = "-const N=1:2 --exact"
    first = "// RESULT (N=1): 1/2 to 3/4\n"
    second = "// RESULT (N=2): 1/4 to 9/16\n"
    assert update(f"// RESULT: 0 why\n{RANGE}", switches) == f"{first}{second}// why\n{RANGE}"
    kept = "// RESULT: 0.5 to 0.75\n"
    assert update(kept + RANGE, switches) == second + kept + RANGE


def test_a_setting_from_the_command_line_leaves_the_line_of_the_others(update):
    text = f"// RESULT: 1/4\n{LEAST}"
    assert update(text, "--exact", "--const N=3") == f"// RESULT (N=3): 1/8\n{text}"


def test_digits_that_would_miss_the_tolerance_give_way_to_the_bounds(update):
    written = update(RANGE, "-const N=2 --tolerance 0")
    ends = re.fullmatch(r"// RESULT: \[(.*), (.*)\] to \[(.*), (.*)\]\n.*", written).groups()
    low, high, least, most = map(float, ends)
    assert low <= 0.25 <= high < least <= 0.5625 <= most


@pytest.mark.parametrize(
    ("text", "switches"),
    [
        ("// RESULT: 0.9\nPmin=? [ F walk ]", "-const N=2"),
        (f"// RESULT: 0.9\n{LEAST}", "-const N=2 --time-limit 0"),
    ],
)
def test_what_is_not_proven_is_not_recorded(update, text, switches):
    assert update(text, switches, status=1) == text


def test_runs_that_no_line_can_tell_apart_fail(run, suite, folder):
    other = COIN.replace("0.5:(s'=1) + 0.5", "0.25:(s'=1) + 0.75")
    suite(m_pm=COIN, m_prism=other, m_props="P=? [ F s=1 ]")
    done = run("test suite/m.props --update")
    assert done.status == 1 and "no RESULT line fits them all" in done.out
    assert (folder / "suite" / "m.props").read_text() == "P=? [ F s=1 ]"


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_the_bytes_of_the_other_text_and_the_mode_stay(run, suite, folder, encoding, end):
    suite(coin_pm_args="-const N=2 --exact")
    path = folder / "suite" / "coin.pm.props"
    lines = ["over;", "// café…\xa0", "// RESULT: 0.9", LEAST, ""]
    path.write_bytes(end.join(lines).encode(encoding))
    path.chmod(0o640)
    assert run("test suite --update").status == 0
    lines = ["// RESULT: false", *lines[:2], "// RESULT: 1/4", *lines[3:]]
    assert path.read_bytes() == end.join(lines).encode(encoding)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_an_edit_during_the_run_is_not_lost(run, suite, folder, monkeypatch):
    suite(coin_pm_props=LEAST, coin_pm_args="-const N=2")
    path, editor = folder / "suite" / "coin.pm.props", updating.Editor

    def edited_first(*arguments):
        path.write_text(RANGE)
        return editor(*arguments)

    monkeypatch.setattr(updating, "Editor", edited_first)
    done = run("test suite --update")
    assert done.status == 1 and "has changed" in done.out and path.read_text() == RANGE


@pytest.mark.parametrize("seed", range(12))
def test_any_suite_passes_after_an_update_and_the_next_changes_nothing(run, suite, folder, seed):
    choose = random.Random(seed)
    model = "const K;" + COIN.replace("0.5:(s'=1) + 0.5", "1/K:(s'=1) + 1-1/K")
    runs = ["", " --widen tv=0.1", " --widen tv=0:0.125:0.125", " --exact"]
    switches = [f"-const K={k}{more}" for k in ("2", "4", "2:4") for more in runs]
    conditions = ["", "(K=2)", "(K=4)", "(widen tv=0.1)", "(K=2, widen tv=0.1)"]
    values = ["1/2", "1/K", "0.4", "1/K-0.1"]
    chosen = sorted(choose.sample(conditions, choose.randrange(4)), key=len, reverse=True)
    lines = [f"// RESULT {each}: {choose.choice(values)}\n" for each in chosen]
    text = "".join(lines) + "Pmin=? [ F s=1 ]"
    suite(m_pm=model, m_pm_props=text, m_pm_args="\n".join(choose.sample(switches, 3)))
    assert run("test suite/m.pm --update").status == 0
    written = (folder / "suite" / "m.pm.props").read_text()
    done = run("test suite/m.pm --strict --update --json")
    assert run("test suite/m.pm --strict").status == 0
    assert {each["outcome"] for each in done.lines} == {"passed"}
    assert (folder / "suite" / "m.pm.props").read_text() == written
