"""Run `normotope reach` on a listed problem, and judge the tube by what is known of it."""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from jobs import CheckError, Job, load_problem, require_proof, run, write_json
from normotope.results.tube import Tube
from normotope.simulation.adversary import attack
from normotope.simulation.soundness import check_tube
from timing.memory import watch

# The attained bounds are given to five digits or six decimals.
_DIGITS, _DECIMALS = 1e-4, 1e-6


def looseness(tube: Tube, known: dict[str, Any]) -> float:
    attained = np.transpose(known["attained"])
    lower, upper = (bound[: attained.shape[1]] for bound in tube.bounds(tube.horizon))
    rounding = _DIGITS * abs(attained) + _DECIMALS
    if np.any(lower > attained[0] + rounding[0]) or np.any(upper < attained[1] - rounding[1]):
        raise CheckError(f"{tube.name}: the tube misses a bound that a real run attains")
    widths = np.maximum(attained[1] - attained[0], 0.02 * np.array(known.get("largest", 0)))
    return float(np.max((upper - lower) / widths))


def with_network(job: Job, folder: str) -> str:
    """The model's path. If it has a network, both are copied into the folder."""
    if "network" not in job.params.known:
        return job.input.model
    (path,), network = job.input.network, job.params.known["network"]
    data = Path(path).read_bytes()
    if not hashlib.sha256(data).hexdigest().startswith(network["sha256"]):
        raise CheckError(f"{path} is another network: its SHA-256 is not {network['sha256']}…")
    Path(folder, network["file"]).write_bytes(data)
    return shutil.copy(job.input.model, folder)


def children_seconds() -> float:
    used = os.times()
    return used.children_user + used.children_system


def run_command(job: Job, model: str) -> dict[str, float]:
    """Save the result with its certificate, and return what that took."""
    folder, before = job.output.tube, children_seconds()
    command = [sys.executable, "-m", "normotope", "reach", model, "--out", folder]
    command += ["--certificate", "--time-budget", str(job.params.time_budget)]
    code, peak = watch(
        lambda: subprocess.call(command, stdout=sys.stdout, stderr=sys.stdout), own=False
    )
    if not Path(folder, "summary.json").exists():
        raise CheckError(f"`normotope reach {job.input.model}` exited with {code} and no result")
    return {"processor_seconds": children_seconds() - before, "megabytes": peak}


def main(job: Job) -> None:
    folder, name, known = job.output.tube, job.wildcards.case, job.params.known
    with tempfile.TemporaryDirectory() as scratch:
        model = with_network(job, scratch)
        costs = run_command(job, model)
        tube, problem = Tube.load(folder), load_problem(model)
    if job.params.require_verdict and tube.verdict != known.get("verdict"):
        raise CheckError(f"{name}: the verdict is {tube.verdict}, not {known.get('verdict')}")
    if job.params.require_verdict and "attained" in known and tube.status != "complete":
        raise CheckError(f"{name}: {tube.message}")
    for result in (check_tube(problem, tube), attack(problem, tube)):
        if not result.sound:
            raise CheckError(f"{name}: {result.message}")
    start, used = time.perf_counter(), time.process_time()
    require_proof(folder, name)
    costs["verify_seconds"] = time.perf_counter() - start
    costs["verify_processor_seconds"] = time.process_time() - used
    complete = tube.status == "complete"
    facts = {
        "name": name,
        "kind": known.get("kind"),
        "quoted": known.get("quoted"),
        "states": len(tube.states),
        "result": tube.verdict or tube.status,
        "stopped_at": None if complete else tube.time_reached,
        "looseness": looseness(tube, known) if complete and "attained" in known else None,
        "pieces": tube.pieces,
        "seconds": tube.timings["total"],
        "certificate_megabytes": Path(folder, "certificate.npz").stat().st_size / 2**20,
    }
    write_json(job.output.facts, facts | costs)


if __name__ == "__main__":
    run(main)
