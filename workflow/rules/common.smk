import hashlib
import importlib.metadata
import importlib.util
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

validate(config, "../schemas/config.schema.yaml")

ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")
SCRIPTS = Path(workflow.basedir) / "workflow" / "scripts"
# Snakemake scales this down to --cores. workflow.cores would fail under --report, which has none.
ALL_CORES = 1024
FIGURE_FORMATS = (".png", ".pdf")
BENCHMARKS = config["benchmarks"]
NORMS = config["norms"]
COMPARISON = config["comparison"]
SIGNS, BOXES = ("reversed", "printed"), ("tight", "loose")
PAPER_RUN = "paper-reversed-tight"
MAIN_RUNS = (PAPER_RUN, "ilqr", "certified")


wildcard_constraints:
    benchmark="|".join(BENCHMARKS),
    norm="l1|l2|linf",
    sign="|".join(SIGNS),
    box="|".join(BOXES),
    method="ilqr|certified",
    run=r"[\w-]+",
    case=r"[\w-]+",
    part=r"\d+",
    size=r"\d+",


def code_digest():
    """Snakemake tracks a rule's script but not what it imports, so rules take this as a param."""
    package = importlib.util.find_spec("normotope")
    if package is None:
        raise WorkflowError("normotope is not installed: run `make setup`, and use .venv/bin")
    digest = hashlib.sha256()
    for source in [*sorted(Path(package.origin).parent.rglob("*.py")), SCRIPTS / "jobs.py"]:
        digest.update(source.read_bytes())
    versions = [importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy", "scipy")]
    return " ".join([digest.hexdigest()[:16], *versions])


CODE = code_digest()


def helper(name):
    """A module that only some scripts import. As an input, editing it reruns just those."""
    return str(SCRIPTS / name)


def schema(name):
    return str(SCRIPTS.parent / "schemas" / f"{name}.schema.yaml")


def setting(key):
    return lambda wildcards: BENCHMARKS[wildcards.benchmark][key]


def run_threads(wildcards):
    """The ℓ2 runs' times are published, so each takes every core and nothing runs beside it."""
    boxes = ("tight", BENCHMARKS[wildcards.benchmark]["figure"]["box"])
    timed = wildcards.norm == "l2" and wildcards.get("sign", "reversed") == "reversed"
    return ALL_CORES if timed and wildcards.get("box", "tight") in boxes else 1


def euler_allowance(wildcards):
    known = "{benchmark}/{norm}/{run}".format(**wildcards) in config["known_escapes"]
    return sys.float_info.max if known else config["euler_allowance"]


def all_runs():
    """The three methods in every norm, and in the paper's own norm both signs and both boxes."""
    variants = expand("paper-{sign}-{box}", sign=SIGNS, box=BOXES)
    return [
        f"{benchmark}/{norm}/{run}"
        for benchmark in BENCHMARKS
        for norm in NORMS
        for run in (dict.fromkeys([*variants, *MAIN_RUNS]) if norm == "l2" else MAIN_RUNS)
    ]


def figure_run(template):
    """The run that the paper's figure of a benchmark shows."""

    def path(wildcards):
        box = BENCHMARKS[wildcards.benchmark]["figure"]["box"]
        return template.format(f"{wildcards.benchmark}/l2/paper-reversed-{box}")

    return path


def plotted_iterates(wildcards):
    settings = BENCHMARKS[wildcards.benchmark]["figure"]
    plotted = (wildcards.norm, wildcards.sign, wildcards.box) == ("l2", "reversed", settings["box"])
    return settings["iterates"] if plotted else []


def reproduction_figures():
    kinds = ["iterates", "cost", "norms", "cost_against_time", "euler_escape"]
    return expand("figures/{b}_{k}{f}", b=BENCHMARKS, k=kinds, f=FIGURE_FORMATS)


def figure(kind):
    """A figure's files. The PNG also goes into the report."""
    caption = f"../report/{kind}.rst"
    stem = f"figures/{{benchmark}}_{kind}"
    return [report(f"{stem}.png", caption=caption, category="{benchmark}"), f"{stem}.pdf"]


def scaling_cases():
    return [f"{axis}-{size}" for axis, sizes in COMPARISON["scaling"].items() for size in sizes]


def case_model(wildcards):
    if wildcards.case in COMPARISON["problems"]:
        return COMPARISON["problems"][wildcards.case]["model"]
    return f"results/benchmarks/{wildcards.case}/model.yaml"


def case_pieces(wildcards):
    """Every case runs with default settings, but for those that scale the number of pieces."""
    axis, _, size = wildcards.case.partition("-")
    return int(size) if axis == "pieces" else None


def immrax_inputs(template):
    return expand(template, benchmark=COMPARISON["immrax_benchmarks"] if config["immrax"] else [])


def tables_to_publish(wildcards):
    """Tables reach the docs only together with the checks that they must pass."""
    return {
        "reproduction": ["results/tables/reproduction.md", "results/tables/runs.md"],
        "benchmarks": [
            *rules.benchmark_tables.output.markdown,
            *(["results/tables/immrax.md"] if config["immrax"] else []),
        ],
        "random_systems": ["results/tables/random_systems.md"],
    }[wildcards.target]


def random_batches():
    settings = config["random_systems"]
    return range(0, settings["count"], settings["batch"])


def batch_seeds(wildcards):
    settings = config["random_systems"]
    first = int(wildcards.part)
    return [first, min(first + settings["batch"], settings["count"])]
