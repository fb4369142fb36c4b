"""How the kernels are built, and how arrays reach them."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from normotope.arithmetic.interval import Interval
from normotope.kernels import building, kernel


def test_any_strides_give_the_result_of_contiguous_arrays():
    rng = np.random.default_rng(0)
    matrices = (rng.normal(size=(5, 6, 3, 10)) + 9 * np.eye(5)[:, None, None].repeat(2, -1))[
        ..., ::-2
    ]
    matrices = matrices.transpose(1, 2, 0, 3)
    out = np.zeros((5, 5, 3, 12)).T[::2]
    kernel("inverse")(matrices, out=out)
    np.testing.assert_allclose(out, np.linalg.inv(matrices), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("count", [0, 1, 127, 128, 129, 1000])
def test_elementwise_kernels_take_strides_and_scalars(count):
    lower = np.arange(3.0 * count)[::-3]
    product = Interval(lower, lower + 1) * Interval(-2.0, 3.0)
    assert np.all((product.lower < -2 * (lower + 1)) & (product.upper > 3 * (lower + 1)))
    np.testing.assert_allclose([product.lower, product.upper], [-2 * lower - 2, 3 * lower + 3])


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="mismatch"):
        kernel("enclose_product")(*np.ones((2, 3, 4)), *np.ones((2, 5, 2)))


def test_a_kernel_without_room_raises():
    with pytest.raises(MemoryError):
        kernel("spectral_radii")(np.broadcast_to(1.0, (1, 2**24, 2**24)))


def test_a_compiler_that_would_reorder_arithmetic_is_passed_over(monkeypatch):
    compiler = " ".join(building.find_compiler())
    monkeypatch.setenv("CC", f"{compiler} -DHARMLESS")
    assert "-DHARMLESS" in building.find_compiler()
    monkeypatch.setenv("CC", f"{compiler} -ffast-math")
    assert "-ffast-math" not in building.find_compiler()


def test_an_edited_source_is_not_served_by_the_old_library(monkeypatch, tmp_path):
    monkeypatch.setattr(building, "FOLDER", tmp_path)
    names = set()
    for text in ("1", "2"):
        (tmp_path / "intervals.h").write_text(text)
        names.add(building.library_name("plain"))
    assert len(names) == 2


def test_the_library_for_plain_processors_keeps_the_bounds_too():
    names = "proof/test_polynomial_bounds.py", "kernels/test_bounds.py"
    tests = [str(Path(__file__).parents[1] / name) for name in names]
    script = f"""
import sys, pytest
from numpy._core import _multiarray_umath as core
core.__cpu_features__["AVX2"] = False
from normotope import kernels
assert "plain-" in kernels._LIBRARY._name
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", *{tests!r}]))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
