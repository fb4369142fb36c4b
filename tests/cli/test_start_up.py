"""The first command on a plain small ODE pays for no import that it does not need."""

import subprocess
import sys

from normotope.examples import example_path

NEEDLESS = {
    "normotope.ilqr",
    "normotope.proof.barriers",
    "normotope.proof.hybrid",
    "normotope.proof.kinks",
    "normotope.proof.loops",
    "normotope.proof.replay",
    "normotope.proof.tiles",
    "normotope.proof.values",
    "normotope.readers.foreign.conversion",
    "normotope.readers.functions",
    "normotope.readers.networks",
    "normotope.solver.hybrid",
    "normotope.solver.loops",
    "normotope.systems.automaton",
    "jax",
    "matplotlib",
    "onnx",
    "pandas",
    "scipy",
}


def test_a_plain_ode_loads_no_other_method_or_reader(tmp_path):
    arguments = ["reach", str(example_path("vdp_arch19")), "--out", str(tmp_path / "result")]
    script = (
        f"import sys; from normotope.cli import main; code = main({arguments}); "
        "print(*sys.modules); sys.exit(code)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    modules = set(done.stdout.split())
    assert "normotope.proof.chain" in modules
    assert not modules & NEEDLESS
