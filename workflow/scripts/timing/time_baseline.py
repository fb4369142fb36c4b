"""Time this version and an earlier one in turn, each in a warm process of its own."""

import json
import statistics
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import normotope
from jobs import CheckError, Job, load_problem, run, write_json

Answer = dict[str, Any]

#: Rounds go on until they have taken this long together, within these numbers.
ENOUGH_SECONDS, FEWEST_ROUNDS, MOST_ROUNDS = 8.0, 4, 20
#: A width below this share of the state's size, or below the floor, is rounding alone.
ROUNDING, FLOOR = 1e-10, 1e-30


@contextmanager
def solver(worker: str, source: str, model: str, horizon: float) -> Iterator[Callable[[], Answer]]:
    """A function that has the package in `source` solve the model once more."""
    command = [sys.executable, worker, source, model, repr(horizon)]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=sys.stderr, text=True) as child:

        def solve() -> Answer:
            assert child.stdin and child.stdout
            print(file=child.stdin, flush=True)
            if not (line := child.stdout.readline()):
                raise CheckError(f"the package in {source} crashed on {model}")
            return json.loads(line)

        yield solve


def width_ratios(ours: Answer, theirs: Answer) -> np.ndarray:
    """For each state, our final width over the baseline's."""
    bounds = np.array([[answer["lower"], answer["upper"]] for answer in (ours, theirs)])
    noise = ROUNDING * abs(bounds).max(axis=(0, 1)) + FLOOR
    widths = np.maximum(bounds[:, 1] - bounds[:, 0], noise)
    return widths[0] / widths[1]


def in_turn(
    ours: Callable[[], Answer], theirs: Callable[[], Answer], most: int = MOST_ROUNDS
) -> np.ndarray:
    """The seconds of each side in each round."""
    seconds: dict[Callable[[], Answer], list[float]] = {ours: [], theirs: []}
    for done in range(most):
        if done >= FEWEST_ROUNDS and sum(map(sum, seconds.values())) >= ENOUGH_SECONDS:
            break
        # Who goes first changes too, so that a machine that drifts favours neither.
        for solve in (theirs, ours) if done % 2 else (ours, theirs):
            seconds[solve].append(solve()["seconds"])
    return np.array([seconds[ours], seconds[theirs]])


def compare(ours: Callable[[], Answer], theirs: Callable[[], Answer]) -> Answer:
    first = {"this version": ours(), "the baseline": theirs()}
    failures = [
        f"{who} {answer['failure']}" for who, answer in first.items() if "failure" in answer
    ]
    if failures:
        return {"note": "; ".join(failures)}
    seconds = in_turn(ours, theirs)
    ratios = seconds[0] / seconds[1]
    return {
        "rounds": len(ratios),
        "seconds": statistics.median(seconds[0]),
        "baseline_seconds": statistics.median(seconds[1]),
        "time_ratio": np.median(ratios),
        "lowest_time_ratio": ratios.min(),
        "highest_time_ratio": ratios.max(),
        "width_ratio": width_ratios(*first.values()).max(),
    }


def main(job: Job) -> None:
    case = job.input.model, load_problem(job.input.model).horizon
    with (
        solver(job.input.worker, str(Path(normotope.__file__).parents[1]), *case) as ours,
        solver(job.input.worker, job.input.source, *case) as theirs,
    ):
        write_json(job.output[0], compare(ours, theirs))


if __name__ == "__main__":
    run(main)
