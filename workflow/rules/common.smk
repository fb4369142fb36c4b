import hashlib
import importlib.metadata
import importlib.util
import subprocess
import sys
from pathlib import Path

import yaml
from snakemake.exceptions import WorkflowError
from snakemake.utils import validate

validate(config, "../schemas/config.schema.yaml")

ENVIRONMENT = str(Path(workflow.basedir) / "environment.yml")
SCRIPTS = Path(workflow.basedir) / "workflow" / "scripts"
# Snakemake hands its own search path to each script, on a cluster's nodes too.
sys.path.append(str(SCRIPTS))
# Snakemake scales this down to --cores. workflow.cores would fail under --report, which has none.
ALL_CORES = 1024
FIGURE_FORMATS = (".png", ".pdf")
PUBLISHED_FIGURES = "figures"
BENCHMARKS = config["benchmarks"]
NORMS = config["norms"]
COMPARISON = config["comparison"]
TARGETS = COMPARISON.get("targets", {})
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
    commit="[0-9a-f]+",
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
    return expand("results/figures/{b}_{k}{f}", b=BENCHMARKS, k=kinds, f=FIGURE_FORMATS)


def figure(kind):
    """A figure's files. The PNG also goes into the report."""
    caption = f"../report/{kind}.rst"
    stem = f"results/figures/{{benchmark}}_{kind}"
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


def baseline_commit():
    """The full name of the commit to compare with, so that a branch that moves is timed anew."""
    if "baseline" not in config:
        return None
    name = config["baseline"]
    command = ["git", "rev-parse", "--verify", "--end-of-options", "%s^{commit}" % name]
    try:
        found = subprocess.run(command, cwd=workflow.basedir, capture_output=True, text=True)
    except OSError as error:
        raise WorkflowError(f"baseline: cannot run git: {error.strerror}") from None
    if found.returncode:
        raise WorkflowError(f"baseline: {name!r} is not a commit of this clone")
    return found.stdout.strip()


def baseline_results(names):
    if BASELINE is None:
        raise WorkflowError("name the commit to compare with: --config baseline=COMMIT")
    return [f"results/baseline/{BASELINE}/{name}.json" for name in names]


def baseline_cases(wildcards):
    return baseline_results(COMPARISON["problems"])


def target_groups(wildcards):
    if not TARGETS:
        raise WorkflowError("the configuration has no comparison.targets")
    groups = "first_command", "restarts", "monitor", "cores", "size"
    return baseline_results(f"targets/{group}" for group in groups)


def target_problems(wildcards):
    if wildcards.group == "monitor":
        return [{"title": "", "model": TARGETS["monitor"]}]
    if wildcards.group in ("cores", "size"):
        return [TARGETS[wildcards.group]]
    names, known = TARGETS[wildcards.group], COMPARISON["problems"]
    names = names if isinstance(names, list) else [names]
    if unknown := set(names) - set(known):
        raise WorkflowError(f"comparison.targets: {min(unknown)!r} is not in comparison.problems")
    return [known[name] for name in names]


def target_models(wildcards):
    return [problem["model"] for problem in target_problems(wildcards)]


def target_titles(wildcards):
    return [problem["title"] for problem in target_problems(wildcards)]


def tables(*names):
    return [f"results/tables/{name}.md" for name in names if name]


def hard_problems():
    listed = yaml.safe_load(Path(config["hard"]["problems"]).read_text(encoding="utf-8"))
    validate(listed, schema("hard"))
    return listed


def hard_problem(wildcards):
    return hard_problems()["problems"][wildcards.case]


def hard_model(wildcards):
    folder = Path(config["hard"]["problems"]).parent / hard_problems()["folder"]
    return str(folder / f"{wildcards.case}.yaml")


def hard_facts(wildcards):
    return expand("results/hard/{case}/facts.json", case=hard_problems()["problems"])


def loop_problems():
    listed = yaml.safe_load(Path(config["loops"]["problems"]).read_text(encoding="utf-8"))
    validate(listed, schema("loops"))
    return listed


def loop_problem(wildcards):
    return loop_problems()["problems"][wildcards.case]


def loop_model(wildcards):
    folder = Path(config["loops"]["problems"]).parent / loop_problems()["folder"]
    return str(folder / f"{wildcards.case}.yaml")


def loop_network(wildcards):
    """A list of the network's file, which is empty for a problem without one."""
    if not (network := loop_problem(wildcards).get("network")):
        return []
    names = network["file"], network["original"]
    for name in names if config["networks"] else ():
        if (path := Path(config["networks"], name).expanduser()).is_file():
            return [str(path)]
    raise WorkflowError(
        f"{wildcards.case} needs {' or '.join(names)} in the folder of `--config networks=...`"
    )


def loop_facts(wildcards):
    """Without a folder of networks, the problems that need none."""
    problems = loop_problems()["problems"].items()
    cases = [case for case, known in problems if config["networks"] or "network" not in known]
    return expand("results/loops/{case}/facts.json", case=cases)


def random_batches():
    settings = config["random_systems"]
    return range(0, settings["count"] + settings["hybrid"], settings["batch"])


def batch_seeds(wildcards):
    settings = config["random_systems"]
    first = int(wildcards.part)
    return [first, min(first + settings["batch"], settings["count"] + settings["hybrid"])]


BASELINE = baseline_commit()

# What each target makes, and what its `publish` rule copies once the checks have passed.
REPRODUCTION = {
    "figures": reproduction_figures(),
    "tables": tables("reproduction", "runs"),
    "checks": "results/checks/bands.txt",
}
BENCHMARK_RESULTS = {
    "figures": expand("results/figures/scaling{f}", f=FIGURE_FORMATS),
    "tables": tables(
        "benchmarks",
        "scaling",
        "hardware",
        COMPARISON["memory"] and "memory",
        config["immrax"] and "immrax",
        BASELINE and "baseline",
        BASELINE and TARGETS and "targets",
    ),
}
RANDOM_SYSTEMS = {"figures": [], "tables": tables("random_systems")}
HARD = {"figures": [], "tables": tables("hard")}
LOOPS = {"figures": [], "tables": tables("loops")}
