"""Watch the memory of `normotope reach`, then time it as a user first runs it."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from jobs import CheckError, Job, read_json, run, write_json
from timing.memory import watch


def reach(model: str, source: str | None = None) -> dict[str, Any]:
    """The seconds that the command takes, with JAX's caches empty, and whether it completes.

    The package comes from the folder `source`, if that is given.
    """
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "normotope", "reach", model, "--out", f"{folder}/tube"]
        # An installed package has its bytecode, which the run for the memory leaves behind.
        settings = {"PYTHONDONTWRITEBYTECODE": ""}
        settings |= {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax"}
        if source:
            settings["PYTHONPATH"] = os.path.abspath(source)
        start = time.perf_counter()
        code = subprocess.call(
            command, env=os.environ | settings, stdout=sys.stdout, stderr=sys.stdout
        )
        seconds = time.perf_counter() - start
        if not Path(folder, "tube", "summary.json").exists():
            raise CheckError(f"`normotope reach {model}` exited with {code} and no result")
        status = read_json(Path(folder, "tube", "summary.json"))["status"]
    return {"seconds": seconds, "complete": status == "complete"}


def main(job: Job) -> None:
    _, peak = watch(lambda: reach(job.input.model), own=False)
    seconds = reach(job.input.model)["seconds"]
    write_json(job.output[0], {"first_run_seconds": seconds, "megabytes": peak})


if __name__ == "__main__":
    run(main)
