"""Time `normotope reach` as a user runs it: python time_command.py OUT.json MODEL

This imports nothing large, because a child's peak memory starts from its parent's.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from jobs import megabytes, write_json

#: A command slower than this runs only once: a warm cache would hardly show in its time.
REPEAT_BELOW_SECONDS = 10.0


def main(result_file: str, model: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "normotope", "reach", model, "--out", f"{folder}/tube"]
        empty_caches = {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": f"{folder}/jax"}

        def timed() -> float:
            start = time.perf_counter()
            code = subprocess.call(command, env=os.environ | empty_caches, stdout=sys.stderr)
            seconds = time.perf_counter() - start
            if not Path(folder, "tube", "summary.json").exists():
                sys.exit(f"FAILED: `normotope reach {model}` exited with {code} and no result")
            return seconds

        first = timed()
        second = timed() if first < REPEAT_BELOW_SECONDS else float("nan")
    peak = megabytes(resource.RUSAGE_CHILDREN)
    write_json(
        result_file, {"first_run_seconds": first, "second_run_seconds": second, "megabytes": peak}
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
