"""One row for each hard problem, or each loop, with the columns that the rule names."""

from typing import Any

from jobs import Job, read_json, run
from tabulating.markdown_tables import number, write_markdown


def cells(facts: dict[str, Any]) -> dict[str, Any]:
    stop, looseness, quoted = facts["stopped_at"], facts["looseness"], facts["quoted"]
    stopped = stop is not None and facts["result"] != "falsified"
    return {
        "Problem": facts["name"],
        "Kind": facts["kind"],
        "States": facts["states"],
        "Result": f"stops at t = {number(stop)}" if stopped else facts["result"],
        "Looseness": "–" if looseness is None else f"{looseness:.2f}",
        "Pieces": facts["pieces"],
        "Time, s": number(facts["seconds"], 2),
        "Command, CPU s": number(facts["processor_seconds"], 2),
        "Fastest entrant, s": f"{quoted['seconds']:g} ({quoted['tool']})" if quoted else "–",
        "Memory, MB": number(facts["megabytes"]),
        "Verify, s": number(facts["verify_seconds"], 2),
        "Verify, CPU s": number(facts["verify_processor_seconds"], 2),
        "Certificate, MB": number(facts["certificate_megabytes"], 2),
    }


def main(job: Job) -> None:
    rows = [cells(read_json(path)) for path in job.input.facts]
    write_markdown(
        job.output[0], [{name: row[name] for name in job.params.columns} for row in rows]
    )


if __name__ == "__main__":
    run(main)
