"""Reach-iLQR: the paper's Algorithm 1 under a schedule, and a form that tunes itself."""

from normotope.search.ilqr.result import IlqrResult, Iteration
from normotope.search.ilqr.schedule import Phase, Schedule, run_schedule
from normotope.search.ilqr.tuning import self_tuned

__all__ = ["IlqrResult", "Iteration", "Phase", "Schedule", "run_schedule", "self_tuned"]
