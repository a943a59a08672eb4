"""Programs as simulators."""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest

from mosimopt import RandomSearch, confirm
from mosimopt.problems import Command, SimulationError, SimulationProblem
from mosimopt.variables import Choice, Integer, Real
from tests.simulation.faults import survivors

ODD = """a b; echo "x" 'y' $HOME {z} > f"""
PYTHON = [sys.executable, "-I", "-S"]
VARIABLES = {
    "mode": Choice(options=[ODD, "plain"]),
    "n": Integer(bounds=(1, 3), when={"mode": "plain"}),
}


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    (folder := tmp_path / "folders").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def program(code, **settings):
    command = Command([*PYTHON, "-c", code], **settings)
    return SimulationProblem(command, {"x": Real(bounds=(0, 1))}, ["cost"])


def test_values_and_paths_stay_single_arguments(tmp_path, folders):
    (home := tmp_path / """my "model"; it's {here}""").mkdir()
    (script := home / "run it.py").write_text(
        "import json, os, sys\n"
        "mode, n, seed, log = sys.argv[1:]\n"
        "print(json.dumps([sys.argv[1:4], open('in/put').read()]), file=open(log, 'a'))\n"
        "print('starting')\n"
        "print(json.dumps({'cost': len(mode), 'other': len(os.listdir('in'))}))\n"
    )
    args = [*PYTHON, script, "{mode}", "{n}", "--seed={seed}", home / "log"]
    command = Command(args, files={"in/put": "{{{mode}}} {short_seed:d}"})
    problem = SimulationProblem(command, VARIABLES, ["cost"])
    result = confirm([{"mode": ODD}, {"mode": "plain", "n": 2}], problem, 2, random_state=0)
    assert result.F.tolist() == [[len(ODD)], [5]] and result.to_frame()["other"].tolist() == [1, 1]
    first, second = map(json.loads, (home / "log").read_text().splitlines()[:2])
    seeds = result.observations["seed"]
    assert first == [[ODD, "", f"--seed={seeds[0]}"], f"{{{ODD}}} {seeds[0] % 2**31}"]
    assert second[0][:2] == ["plain", "2"] and not list(folders.iterdir())


def test_outputs_may_be_read_from_the_folder():
    problem = program(
        "open('out', 'w').write('{x:.2f}')", read=lambda f: [float((f / "out").read_text())]
    )
    np.testing.assert_array_equal(problem.simulate({"x": 0.257}, seeds=0), [[0.26]])


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("import sys; sys.exit('x' * 9000 + 'no licence')", "exit status 1.*xno licence"),
        ("print('done')", "exit status 0. Its last line is not JSON: 'done'"),
        ("print('{{}}')", r"left \['cost'\] unset"),
        ("print('[NaN]')", "not finite"),
    ],
)
def test_a_failure_says_what_the_program_said_and_keeps_its_folder(code, words):
    with pytest.raises(SimulationError, match=words) as raised:
        RandomSearch(max_evals=2).fit(program(code, files={"input": "{seed}"}))
    folder = Path(re.search("kept: (.*)", str(raised.value))[1])
    assert (folder / "input").read_text() == str(raised.value.seed) and len(
        str(raised.value)
    ) < 3000


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_a_timeout_ends_the_program_and_its_children(tmp_path):
    command = Command(
        ["sh", "-c", 'echo no licence >&2; sleep 100 & touch "$0/$!" "$0/$$"; wait', tmp_path]
    )
    with pytest.raises(SimulationError, match=r"longer than timeout=1 .*no licence\nIts folder is"):
        RandomSearch(max_evals=2, timeout=1).fit(SimulationProblem(command, [(0, 1)], 1))
    assert len(list(tmp_path.iterdir())) == 3 and survivors(tmp_path) == []


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a shell")
def test_a_failed_program_takes_the_processes_that_it_started_with_it(tmp_path):
    command = Command(["sh", "-c", 'sleep 100 & touch "$0/$!"; exit 1', tmp_path])
    with pytest.raises(SimulationError, match="exit status 1"):
        RandomSearch(max_evals=2).fit(SimulationProblem(command, [(0, 1)], 1))
    assert len(list(tmp_path.iterdir())) == 2 and survivors(tmp_path) == []


def test_a_byte_order_mark_is_no_part_of_the_output():
    problem = program(r"import os; os.write(1, b'\xef\xbb\xbf[7]\r\n')")
    assert problem.simulate({"x": 0}, seeds=0).tolist() == [[7]]


def test_a_placeholder_may_be_any_whole_name():
    variables = {name: Real(bounds=(0, 9)) for name in ("ratio A:B", "ratio A", "go!")}
    command = Command(
        [*PYTHON, "-c", "print([{ratio A:B}, {ratio A:B:.0f}, {ratio A:.0f}, {go!}])"]
    )
    point = dict(zip(variables, (1.25, 2.25, 3.25), strict=True))
    outputs = SimulationProblem(command, variables, 4).simulate(point, seeds=0)
    assert outputs.tolist() == [[1.25, 1, 2, 3.25]]


def test_a_script_given_as_a_relative_text_gets_a_hint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("model.py").write_text("print([1])")
    with pytest.raises(RuntimeError, match=r"give 'model.py' as a Path"):
        SimulationProblem(Command([*PYTHON, "model.py"]), [(0, 1)], 1).simulate([0], seeds=0)


@pytest.mark.parametrize(
    ("args", "settings", "words"),
    [
        (["no-such-program"], {}, "'no-such-program' was not found"),
        ("python model.py", {}, "must be a list"),
        ([*PYTHON, "{speed}"], {}, r"placeholders \['speed'\].*\['mode', 'n'\]"),
        (PYTHON, {"files": {"in.json": '{"n": {n}}'}}, "twice"),
        ([*PYTHON, "{n"], {}, "twice"),
        ([*PYTHON, "{mode:.2f}"], {}, "cannot be filled in"),
        (PYTHON, {"files": {"../up": ""}}, "inside the command's folder"),
        (PYTHON, {"read": "out.json"}, "read must be a function"),
    ],
)
def test_a_bad_command_is_refused_before_any_run(args, settings, words):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=words):
        SimulationProblem(Command(args, **settings), VARIABLES, 1)
