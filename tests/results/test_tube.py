"""Queries on a tube whose sets are known by construction."""

from dataclasses import replace

import numpy as np
import pytest

from normotope.errors import InputError


@pytest.mark.parametrize(
    ("norm", "inside", "outside"),
    [("1", [0.5, 0.5], [0.6, 0.6]), ("2", [0.7, 0.7], [0.8, 0.8]), ("inf", [1, 1], [1.01, 0])],
)
def test_a_saved_time_uses_the_normotope(sliding_tube, norm, inside, outside):
    tube = replace(sliding_tube, norm=norm)
    assert tube.contains(0, inside) is True
    assert tube.contains(0, outside) is False


def test_the_box_cuts_the_normotope(sliding_tube):
    assert not replace(sliding_tube, upper=sliding_tube.upper - 0.5).contains(0, [0.9, 0])


def test_pieces_form_a_union_not_a_hull(sliding_tube):
    assert sliding_tube.contains(1, [[1, 0], [1, 5], [1, 10]]).tolist() == [True, False, True]


def test_between_saved_times_the_step_box_answers(sliding_tube):
    assert sliding_tube.contains(2, [3.9, 0.9])
    assert not sliding_tube.contains(2, [4.1, 0])
    np.testing.assert_array_equal(sliding_tube.bounds(2), [[0, -1], [4, 11]])
    np.testing.assert_array_equal(sliding_tube.bounds(1), [[0, -1], [2, 11]])


def test_times_broadcast_against_points(sliding_tube):
    assert sliding_tube.contains([0, 0.5, 3], [0, 0]).tolist() == [True, True, False]
    assert sliding_tube.bounds([0, 3]).upper.tolist() == [[1, 11], [4, 11]]


def test_boundary_points_are_inside_despite_rounding(sliding_tube):
    angle = np.linspace(0, 2 * np.pi, 1000)
    circle = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    assert sliding_tube.contains(3, circle + np.array([3, 10])).all()
    assert not sliding_tube.contains(3, circle * (1 + 1e-12) + np.array([3, 10])).any()


@pytest.mark.parametrize("t", [0, 0.5])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_non_finite_state_is_never_inside(sliding_tube, t, value):
    assert not sliding_tube.contains(t, [value, 0])


@pytest.mark.parametrize("array", ["center", "shape", "offset", "lower", "upper"])
def test_a_set_with_nan_holds_nothing(sliding_tube, array):
    broken = replace(sliding_tube, **{array: getattr(sliding_tube, array) * np.nan})
    assert not broken.contains(0, [0, 0])


@pytest.mark.parametrize("t", [-0.1, 3.0001, np.nan, [1, 4]])
def test_times_outside_the_tube_are_refused(sliding_tube, t):
    with pytest.raises(InputError, match="covers 0 to 3"):
        sliding_tube.bounds(t)


def test_a_state_of_the_wrong_size_is_refused(sliding_tube):
    with pytest.raises(InputError, match=r"2 coordinates \(x, y\)"):
        sliding_tube.contains(0, [0, 0, 0])


def test_rows_out_of_order_are_refused(sliding_tube):
    with pytest.raises(ValueError, match="ordered"):
        replace(sliding_tube, t=sliding_tube.t[::-1])


def test_dataframe_holds_the_bounds(sliding_tube):
    frame = sliding_tube.to_dataframe()
    assert frame.index.tolist() == [0, 1, 3]
    assert frame["x", "lower"].tolist() == [-1, 0, 2]
    assert frame["y", "upper"].tolist() == [11, 11, 11]


def test_repr_says_how_far_to_trust_the_tube(sliding_tube):
    text = repr(replace(sliding_tube, status="blow_up", horizon=5.0, certified=False))
    assert "blow_up, t = 0 to 3 of 5; not certified" in text
