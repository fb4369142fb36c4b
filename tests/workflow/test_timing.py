"""The side-by-side comparison and the memory gauge, on stand-ins whose figures are known."""

import json
import math
import subprocess
import sys

import pytest

from jobs import CheckError
from normotope.readers.modelfile import parse_problem
from normotope.systems.evaluate import evaluate
from tabulating.baseline_table import ratio_rows
from tabulating.targets_table import row
from timing import solve_on_request
from timing.large_models import copies
from timing.memory import watch
from timing.time_baseline import compare, solver

PACKAGE = """
from array import array

class InputError(Exception): ...

class Anything:
    def reach(self):
        print("chatter")
        return self

    def bounds(self, t):
        if t > 5:
            raise InputError("outside the tube")
        return array("d", [0]), array("d", [t])

def load_model(path):
    return {"good": Anything}[path]()
"""


def test_versions_take_turns_and_the_first_solve_is_not_timed():
    calls = []

    def version(name, seconds, upper):
        def solve():
            calls.append(name)
            cold = calls.count(name) == 1
            return {"seconds": 99 if cold else seconds, "lower": [0, 0, 1, 0], "upper": upper}

        return solve

    # The last two states are constants, whose widths are rounding alone.
    ours, theirs = version("a", 1, [1, 3, 1 + 9e-14, 1e-300]), version("b", 4, [2, 2, 1, 0])
    result = compare(ours, theirs)
    assert "".join(calls) == "ab" + "abbaabba"
    assert result["time_ratio"] == result["highest_time_ratio"] == 0.25
    assert result["width_ratio"] == 1.5


def test_a_version_that_fails_gets_no_ratio():
    failed = compare(lambda: {"seconds": 1}, lambda: {"failure": "stops early"})
    spread = {"lowest_time_ratio": 0.1, "highest_time_ratio": 9, "width_ratio": 1}
    cases = [("A", spread | {"time_ratio": 0.5}), ("B", failed), ("C", spread | {"time_ratio": 8})]
    column = [row["Time over abc's"] for row in ratio_rows(cases, "abc")]
    assert column == ["0.50", "the baseline stops early", "8.00", "2.00"]


def test_a_solver_runs_the_package_of_its_own_folder(tmp_path, capfd):
    (tmp_path / "normotope").mkdir()
    (tmp_path / "normotope/__init__.py").write_text(PACKAGE)

    def ask(source, model, horizon):
        with solver(solve_on_request.__file__, str(source), model, horizon) as solve:
            return solve()

    assert ask(tmp_path, "good", 3.0)["upper"] == [3.0]
    assert ask(tmp_path, "good", 6.0) == {"failure": "stops early"}
    with pytest.raises(CheckError, match="crashed"):
        ask(tmp_path, "bad", 3.0)
    with pytest.raises(CheckError, match="crashed"):
        ask(tmp_path / "empty", "good", 3.0)
    assert "and not from" in capfd.readouterr().err


def test_the_peak_is_that_of_the_child_and_not_of_its_parent():
    program = "import sys; held = b'x' * int(sys.argv[1]) * 2**20; print(flush=True); input()"

    def peak(size):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", program, str(size)], **pipes) as child:
            found = watch(child.stdout.readline, own=False)[1]
            child.communicate(b"\n")
        return found

    assert peak(60) - peak(0) == pytest.approx(60, abs=5)


def test_copies_move_each_as_the_original_does():
    one = {"states": ["x", "x1"], "dynamics": {"x": "k*x1", "x1": "-exp(x)"}, "horizon": 1}
    one |= {"parameters": {"k": 2}, "initial": {"box": {"x": [0, 1], "x1": [2, 3]}}}
    problem = parse_problem(json.dumps(copies(one, 2)))
    rates = evaluate(problem.field, [0.0, 0.0, 3.0, 1.0, 5.0])
    assert rates == pytest.approx([6, -1, 10, -math.e])
    assert problem.initial.bounds().mid == pytest.approx([0.5, 2.5, 0.5, 2.5])


@pytest.mark.parametrize(
    ("figure", "met"),
    [
        ({"kind": "cores", "value": 1.7}, "yes"),
        ({"kind": "cores", "value": 1.5}, "no"),
        ({"kind": "restart", "value": 0.11}, "no"),
        ({"kind": "large_seconds", "value": 3}, "yes"),
        ({"kind": "large_seconds", "value": 3, "failure": "stops early"}, "no"),
    ],
)
def test_a_target_is_met_only_on_its_side_and_by_a_whole_run(figure, met):
    assert row(figure | {"subject": "A"}, "abc")["Met"] == met
