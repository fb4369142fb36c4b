"""Measure one group of the figures that have a target: start-up, restarts, cores or size."""

import re
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import normotope
from jobs import CheckError, Job, load_problem, run, write_json
from normotope.solver.solve import solve
from normotope.systems.problem import Problem
from timing import large_models
from timing.memory import watch
from timing.time_baseline import Answer, in_turn, solver, width_ratios
from timing.time_command import reach

OURS = str(Path(normotope.__file__).parents[1])
#: The kind of figure, which decides its target; what it is of; and its value or its two sides.
Figure = dict[str, Any]


def ratio(kind: str, subject: str, seconds: np.ndarray) -> Figure:
    """From the two sides' seconds in each round."""
    value, sides = np.median(seconds[0] / seconds[1]), np.median(seconds, axis=1).tolist()
    return {"kind": kind, "subject": subject, "value": value, "sides": sides}


def timed(problem: Problem, **options: Any) -> Answer:
    start = time.perf_counter()
    tube = solve(problem, **options)
    seconds = time.perf_counter() - start
    if tube.status != "complete":
        raise CheckError(f"{problem.name}: {tube.message}")
    lower, upper = tube.bounds(tube.horizon)
    return {"seconds": seconds, "lower": lower, "upper": upper, "tube": tube}


def solved(answer: Answer, model: str) -> Answer:
    if "failure" in answer:
        raise CheckError(f"{model}: one of the versions {answer['failure']}")
    return answer


def moved(model: str) -> Problem:
    """Read anew, with the initial set moved by a tenth of its width in each coordinate."""
    problem = load_problem(model)
    region = problem.initial
    region = replace(region, center=region.center + 0.2 * region.bounds().radius, given=None)
    return replace(problem, initial=region, source=None)


def first_command(job: Job) -> Iterator[Figure]:
    ((title, model),) = zip(job.params.titles, job.input.models, strict=True)
    ours, theirs = (lambda: reach(model, OURS)), (lambda: reach(model, job.input.source))
    ours(), theirs()  # These leave the bytecode.
    yield ratio("first_command", title, in_turn(ours, theirs, job.params.rounds))


def restarts(job: Job) -> Iterator[Figure]:
    for title, model in zip(job.params.titles, job.input.models, strict=True):
        yield from restart(job, title, model)


def restart(job: Job, title: str, model: str) -> Iterator[Figure]:
    earlier = timed(load_problem(model))["tube"]

    def hinted() -> Answer:
        return timed(moved(model), start_from=earlier)

    with solver(job.input.worker, job.input.source, model, earlier.horizon) as theirs:
        solved(theirs(), model)
        widths = width_ratios(hinted(), timed(moved(model)))
        yield ratio("restart", title, in_turn(hinted, theirs, job.params.rounds))
    yield {"kind": "restart_width", "subject": title, "value": widths.max()}


def monitor(job: Job) -> Iterator[Figure]:
    """Runs the page's example, which leaves the time of each tick in `seconds`."""
    (page,) = job.input.models
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```$", Path(page).read_text(encoding="utf-8"))
    names: dict[str, Any] = {}
    exec(compile("\n".join(blocks), page, "exec"), names)
    ticks, subject = 1e3 * np.array(names["seconds"]), f"{len(names['seconds'])} ticks"
    yield {"kind": "median_tick", "subject": subject, "value": np.median(ticks)}
    yield {"kind": "worst_tick", "subject": subject, "value": ticks.max()}


def cores(job: Job) -> Iterator[Figure]:
    ((title, model),) = zip(job.params.titles, job.input.models, strict=True)
    if job.threads < 2:
        yield {"kind": "cores", "subject": title, "failure": "needs --cores 2"}
        return

    def on(jobs: int) -> Answer:
        return timed(load_problem(model), jobs=jobs)

    pieces = on(2)["tube"].pieces
    seconds = in_turn(lambda: on(1), lambda: on(2), job.params.rounds)
    yield ratio("cores", f"{title}, {pieces} piece{'s' * (pieces != 1)}", seconds)


def size(job: Job) -> Iterator[Figure]:
    ((title, model),) = zip(job.params.titles, job.input.models, strict=True)
    part, sizes = yaml.safe_load(Path(model).read_text(encoding="utf-8")), job.params.sizes
    count, states, pushes = sizes["copies"], sizes["ring"], sizes["disturbances"]
    with tempfile.TemporaryDirectory() as folder:

        def written(name: str, content: large_models.Model) -> str:
            write_json(path := f"{folder}/{name}.json", content)
            return path

        one, many = (written(f"copies_{k}", large_models.copies(part, k)) for k in (1, count))
        subject, horizon = f"{count} copies of {title}", load_problem(one).horizon
        with (
            solver(job.input.worker, OURS, many, horizon) as whole,
            solver(job.input.worker, OURS, one, horizon) as single,
        ):
            solved(whole(), many), solved(single(), one)
            yield ratio("copies", subject, in_turn(whole, single, job.params.rounds))
        peak = watch(lambda: reach(many), own=False)[1]
        yield {"kind": "copies_memory", "subject": subject, "value": peak}
        yield from large(f"A ring of {states} states", written("ring", large_models.ring(states)))
        spring = written("spring", large_models.disturbed_spring(pushes))
        yield from large(f"A sum of {pushes} disturbances", spring)


def large(subject: str, model: str) -> Iterator[Figure]:
    """One run gives both figures, so watching its memory counts against its time."""
    answer, peak = watch(lambda: reach(model), own=False)
    about = {"subject": subject} | ({} if answer["complete"] else {"failure": "stops early"})
    yield about | {"kind": "large_seconds", "value": answer["seconds"]}
    yield about | {"kind": "large_memory", "value": peak}


def main(job: Job) -> None:
    groups = {each.__name__: each for each in (first_command, restarts, monitor, cores, size)}
    write_json(job.output[0], list(groups[job.wildcards.group](job)))


if __name__ == "__main__":
    run(main)
