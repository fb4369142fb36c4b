"""Files written by earlier versions must keep opening, and keep their meaning."""

import math
from pathlib import Path

import numpy as np
import pytest

from normotope import Tube, load_model
from normotope.cli import main

FORMAT_1 = Path(__file__).parent / "format_1"
# x = x0·exp(-k t) and θ = θ0 + t²/4 + ∫w, at t = 1.
EXACT_LOWER = [0.9 * math.exp(-1.1), -0.05, 0.9]
EXACT_UPPER = [1.1 * math.exp(-0.9), 0.55, 1.1]


@pytest.mark.parametrize(
    "obtain",
    [lambda: Tube.load(FORMAT_1 / "result"), lambda: load_model(FORMAT_1 / "model.yaml").reach()],
    ids=["result", "model"],
)
def test_format_1_keeps_its_meaning(obtain):
    tube = obtain()
    assert (tube.states, tube.status, tube.certified) == (("x", "θ", "k"), "complete", True)
    lower, upper = tube.bounds(1)
    assert np.all(lower <= EXACT_LOWER) and np.all(upper >= EXACT_UPPER)
    np.testing.assert_allclose([lower, upper], [EXACT_LOWER, EXACT_UPPER], atol=0.05)
    assert [c["verdict"] for c in tube.conditions] == ["verified"] * 3 + ["falsified"]
    assert tube.counterexample["initial_state"]["θ"] > 0.15


def test_commands_open_a_format_1_result(tmp_path):
    assert main(["check", str(FORMAT_1 / "result"), "--samples", "20"]) == 0
    assert main(["plot", str(FORMAT_1 / "result"), "θ", "--out", str(tmp_path / "θ.png")]) == 0
