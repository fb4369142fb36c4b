# Reproduce the paper (the default target), and measure the package. See config/README.md.

from snakemake.utils import min_version

min_version("9.27")


configfile: "config/config.yaml"


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/runs.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/benchmarks.smk"
include: "workflow/rules/random_systems.smk"
include: "workflow/rules/shards.smk"


localrules:
    publish,
    immrax_environment,


rule all:
    default_target: True
    input:
        reproduction_figures(),
        "results/published/reproduction.txt",


rule benchmarks:
    input:
        multiext("figures/scaling", *FIGURE_FORMATS),
        "results/published/benchmarks.txt",


rule random_systems:
    input:
        "results/published/random_systems.txt",


rule sharded:
    input:
        "results/sharded/check.json",
