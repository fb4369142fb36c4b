import numpy as np
import pytest
from scipy.linalg import expm

from normotope import Box, InputError, reach
from normotope.readers.functions import tracing

START = Box([1.0, 2.0], [1.0, 2.0])


def decay(t, x, p):
    return -p["k"] * x


@pytest.mark.parametrize("pair", [[1.0, 2.0], np.array([1.0, 2.0])])
def test_two_entries_are_bounds_with_a_warning_on_the_callers_line(pair):
    with pytest.warns(UserWarning, match=r"one unknown number.*\(v, v\)") as caught:
        tube = reach(decay, START, 0.1, parameters={"k": pair})
    assert caught[0].filename == __file__
    assert tube.states == ("x1", "x2", "k")
    np.testing.assert_allclose(np.array(tube.bounds(0.1))[:, 2], [1, 2], atol=1e-6)


@pytest.mark.filterwarnings("error")
def test_known_vector_and_matrix_reach_the_dynamics_and_the_spec():
    matrix, gains = np.array([[0.0, 1.0], [-2.0, -0.3]]), np.array([0.1, 0.7])
    tube = reach(
        lambda t, x, p: p["a"] @ x - p["k"] * x,
        START,
        1.0,
        parameters={"a": matrix, "k": (gains, gains)},
        spec={"always": ["x1 >= k_1 + a_2_1"]},
    )
    truth = expm(matrix - np.diag(gains)) @ START.center
    assert (tube.states, tube.verdict) == (("x1", "x2"), "verified")
    np.testing.assert_allclose(tube.bounds(1.0), [truth, truth], atol=1e-4)


def test_only_the_unknown_entries_become_coordinates():
    tube = reach(decay, START, 1.0, parameters={"k": ([0.5, 1.0], [0.5, 1.1])})
    assert tube.states == ("x1", "x2", "k_2")
    corners = [[np.exp(-0.5), 2 * np.exp(-k), k] for k in (1.0, 1.1)]
    np.testing.assert_allclose(tube.bounds(1.0), np.sort(corners, axis=0), atol=2e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([2.0, 1.0], r"reversed.*\(v, v\)"),
        ((1.0, 2.0, 3.0), "as an array"),
        (([1.0], [1.0, 2.0]), "one shape"),
        (np.array([1.0, np.nan, 2.0]), "finite"),
        (np.ones(3) * 1j, "finite"),
    ],
)
def test_unusable_parameter_is_named(given, message):
    with pytest.raises(InputError, match=f"'k'.*{message}"):
        reach(decay, START, 1.0, parameters={"k": given})


def test_a_changed_parameter_is_proved_anew_and_compiles_no_further_check(monkeypatch):
    def final(rate, gain):
        def f(t, x, p):
            return -p["k"] * gain * x

        return np.array(reach(f, START, 0.1, parameters={"k": rate}).bounds(0.1))[:, 0]

    compiled, real = [], tracing._compiled
    monkeypatch.setattr(tracing, "_compiled", lambda reading: compiled.append(1) or real(reading))
    for rate, gain, count in [(1.0, 1.375, 1), (2.0, 1.375, 1), (3.0, 1.375, 1), (3.0, 1.625, 2)]:
        np.testing.assert_allclose(final(rate, gain), np.exp(-0.1 * rate * gain), atol=1e-6)
        assert len(compiled) == count
