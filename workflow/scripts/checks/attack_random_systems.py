"""Certify a batch of random systems. Samples, gradient ascent and `verify` each try every tube."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from jobs import CheckError, Job, require_proof, run
from normotope.model import parse_model
from normotope.proof.replay import PASSES
from normotope.results.certificates import Archive
from normotope.results.tube import Tube
from normotope.simulation.adversary import worst_scenarios
from normotope.simulation.random_hybrid import hybrid_system
from normotope.simulation.random_systems import any_system
from normotope.simulation.sampling import integrate, sample_scenarios
from normotope.simulation.soundness import check, check_times
from normotope.systems.evaluate import evaluate_at
from normotope.systems.problem import Problem

SAMPLES = 200


def worst_gauge(problem: Problem, tube: Tube, seed: int) -> float:
    """Of samples and an adversary's runs. None may leave the tube, or break a proved margin."""
    scenarios = sample_scenarios(problem, SAMPLES, seed)
    scenarios = scenarios.joined(worst_scenarios(problem, tube, seed=seed))
    runs = integrate(problem, scenarios, check_times(tube, seed))
    if not (worst := check(tube, runs)).sound:
        raise CheckError(f"random system {seed}: {worst.message}")
    calm = np.zeros(problem.n_disturbances)
    # All the conditions hold "always".
    for condition, report in zip(problem.conditions, tube.conditions, strict=True):
        if report["verdict"] == "verified":
            margins = evaluate_at(condition.margins, runs.t[:, None], runs.states, calm)
            if not margins.max(-1).min() >= report["margin"] - 1e-7:
                raise CheckError(f"random system {seed}: a run has less than the proved margin")
    return worst.gauge


def passes_in(folder: str) -> str:
    """The passes that a saved proof rests on."""
    with Path(folder, "certificate.npz").open("rb") as file:
        used = {each.method for each in Archive(file).program()}
    return ";".join(name for name in PASSES if name in used)


def main(job: Job) -> None:
    rows = []
    for seed in range(*job.params.seeds):
        start = time.perf_counter()
        past = seed - job.params.first_hybrid
        system = any_system(seed) if past < 0 else hybrid_system(past)
        text = json.dumps(system.model)
        options = system.options | {"time_budget": job.params.time_budget}
        print(f"seed {seed}, options {options}: {text}")
        model = parse_model(text)
        tube = model.reach(**options, certificate=True, jobs=job.threads)
        if not tube.certified:
            raise CheckError(f"random system {seed}: the tube is not certified")
        gauge = worst_gauge(model.problem, tube, seed)
        with tempfile.TemporaryDirectory() as folder:
            tube.save(folder)
            require_proof(folder, f"random system {seed}")
            passes = passes_in(folder)
        rows.append(
            {
                "seed": seed,
                "family": system.family,
                "disturbed": model.problem.disturbance is not None,
                **options,
                "status": tube.status,
                "covered": tube.time_reached / tube.horizon,
                "steps": len(tube.times) - 1,
                "passes": passes,
                "gauge": gauge,
                "seconds": time.perf_counter() - start,
            }
        )
    pd.DataFrame(rows).to_csv(job.output[0], index=False)


if __name__ == "__main__":
    run(main)
