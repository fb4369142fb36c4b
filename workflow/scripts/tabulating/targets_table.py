"""Each figure beside its target. One that is missed is reported, and fails nothing."""

import math
from typing import Any

from jobs import Job, read_json, run
from tabulating.markdown_tables import number, write_markdown

#: For each kind of figure: its name, and the least and the most that it should be.
TARGETS = {
    "first_command": ("First run, over {commit}'s", 0, 1),
    "restart": ("Restart, over {commit}'s warm solve", 0, 0.1),
    "restart_width": ("Restart's width, over a fresh solve's", 0, 1.05),
    "median_tick": ("Monitor's median tick, ms", 0, 20),
    "worst_tick": ("Monitor's worst tick, ms", 0, 20),
    "cores": ("Time on one core, over two", 1.6, math.inf),
    "copies": ("Time, over one copy's", 0, 15),
    "copies_memory": ("Memory, MB", 0, 500),
    "large_seconds": ("Command, s", 0, 120),
    "large_memory": ("Memory, MB", 0, 4096),
}


def row(figure: dict[str, Any], commit: str) -> dict[str, str]:
    name, least, most = TARGETS[figure["kind"]]
    failure = figure.get("failure")
    return {
        "Figure": name.format(commit=commit),
        "Problem": figure["subject"],
        "Measured": failure or number(figure["value"]),
        "Seconds": " / ".join(map(number, figure.get("sides", ()))),
        "Target": f"≥ {least:g}" if least else f"≤ {most:g}",
        "Met": "yes" if not failure and least <= figure["value"] <= most else "no",
    }


def main(job: Job) -> None:
    figures = [figure for path in job.input.groups for figure in read_json(path)]
    write_markdown(job.output[0], [row(figure, job.params.commit[:7]) for figure in figures])


if __name__ == "__main__":
    run(main)
