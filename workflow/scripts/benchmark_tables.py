"""The tables of docs/benchmarks.md."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jobs import Job, read_json, run
from markdown_tables import load_validated, look_up, number, write_markdown

Rows = list[dict[str, Any]]

_QUANTITIES = {
    "width_ratio": "width ratio",
    "mean_volume": "mean volume",
    "warm_seconds": "warm time, s",
    "first_run_seconds": "first run, s",
    "second_run_seconds": "second run, s",
    "solver_megabytes": "memory, MB",
}


def describe(quantity: str) -> str:
    return _QUANTITIES.get(quantity, quantity.replace("width_", "final width of "))


def figure(quantity: str | None, value: float) -> str:
    """Ratios are close to 1, so they get decimals and not significant digits."""
    return f"{value:.3f}" if quantity == "width_ratio" and np.isfinite(value) else number(value)


def outcome(row: pd.Series) -> str:
    if row["status"] != "complete":
        return f"{row['status']} at t = {row['time_reached']:.3g}"
    return row["verdict"] if isinstance(row["verdict"], str) else "complete"


def measured(table: pd.DataFrame, entry: dict[str, Any], quantity: str) -> float:
    """A run that stopped early, or left its spec undecided, has no figure to compare."""
    value = look_up(table, entry["problem"], quantity, "the targets file")
    return value if table["outcome"][entry["problem"]] in ("complete", "verified") else np.nan


def result_rows(table: pd.DataFrame) -> Rows:
    return [
        {
            "Problem": row["title"],
            "States": row["states"],
            "Result": row["outcome"],
            "Pieces": row["pieces"],
            "Steps": row["steps"],
            "Width ratio": figure("width_ratio", row.get("width_ratio", np.nan)),
            "Warm, s": number(row["warm_seconds"], 2),
            "First run, s": number(row["first_run_seconds"], 2),
            "Memory, MB": number(row["megabytes"]),
        }
        for _, row in table.iterrows()
    ]


def target_rows(table: pd.DataFrame, targets: Rows) -> Rows:
    rows = []
    for target in targets:
        ours, aim = measured(table, target, target["quantity"]), target.get("aim", np.nan)
        rows.append(
            {
                "Problem": table["title"][target["problem"]],
                "Quantity": describe(target["quantity"]),
                "Ours": figure(target["quantity"], ours),
                "Target": number(target["at_most"]),
                "Aim": number(aim),
                "Met": "aim" if ours <= aim else "target" if ours <= target["at_most"] else "NO",
            }
        )
    return rows


def peer_rows(table: pd.DataFrame, peers: Rows) -> Rows:
    rows = []
    for peer in peers:
        quantity = peer.get("quantity")
        ours = measured(table, peer, quantity) if quantity else np.nan
        seconds = measured(table, peer, "warm_seconds")
        behind = {
            "tightness": quantity and not ours <= peer["value"],
            "time": "seconds" in peer and not seconds <= peer["seconds"],
        }
        rows.append(
            {
                "Problem": table["title"][peer["problem"]],
                "Tool (source)": f"{peer['tool']} ({peer['source']})",
                "Quantity": describe(quantity) if quantity else "–",
                "Quoted": number(peer.get("value")),
                "Ours": figure(quantity, ours),
                "Quoted, s": number(peer.get("seconds")),
                "Ours warm, s": number(seconds, 2),
                "It is ahead in": ", ".join(what for what in behind if behind[what]) or "–",
            }
        )
    return rows


def scaling_rows(scaling: pd.DataFrame) -> Rows:
    """Each axis from its smallest case to its largest, with the factor for a tenfold size."""
    rows = []
    for axis, cases in scaling.groupby("axis", sort=False):
        first, last = cases.iloc[0], cases.iloc[-1]
        decades = np.log10(last[str(axis)] / first[str(axis)])
        row = {"Grows": axis, "Size": f"{first[str(axis)]} to {last[str(axis)]}"}
        columns = {
            "Warm, s": "warm_seconds",
            "Peak memory, MB": "solver_megabytes",
            "Above idle, MB": "added_megabytes",
        }
        for heading, column in columns.items():
            per_decade = (np.float64(last[column]) / first[column]) ** (1 / decades)
            ends = f"{number(first[column])} to {number(last[column])}"
            row[heading] = f"{ends} (×{number(per_decade, 2)})"
        rows.append(row | {"Result": ", ".join(cases["outcome"].unique())})
    return rows


def main(job: Job) -> None:
    cases: dict[str, dict[str, Any]] = {}
    for path in [*job.input.commands, *job.input.solvers, *job.input.assessments]:
        cases.setdefault(Path(path).parent.name, {}).update(read_json(path))
    machines = pd.DataFrame([case.pop("machine") for case in cases.values()]).drop_duplicates()
    table = pd.DataFrame(list(cases.values()), index=pd.Index(list(cases), name="problem"))
    table["outcome"] = table.apply(outcome, axis=1)
    titles = job.params.titles
    table["title"] = [
        titles.get(name, "Chain, " + " ".join(name.split("-")[::-1])) for name in cases
    ]
    scaling = table.drop(index=list(titles)).dropna(axis=1, how="all")
    scaling = scaling.assign(axis=[name.partition("-")[0] for name in scaling.index])
    table.to_csv(job.output.csv)
    scaling.to_csv(job.output.scaling)

    wanted = load_validated(job.input.targets, job.input.schema)
    tables = {
        "benchmarks": result_rows(table.loc[list(titles)]),
        "targets": target_rows(table, wanted["targets"]),
        "peers": peer_rows(table, wanted["peers"]),
        "scaling": scaling_rows(scaling),
        "hardware": [dict(machine) for _, machine in machines.iterrows()],
    }
    for path in job.output.markdown:
        write_markdown(path, tables[Path(path).stem])


if __name__ == "__main__":
    run(main)
