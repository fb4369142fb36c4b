rule export_baseline:
    """The package as it was at an earlier commit."""
    output:
        directory("results/baseline/{commit}/src"),
    log:
        "logs/baseline/{commit}/export.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        repository=str(workflow.basedir),
    script:
        "../scripts/timing/export_baseline.py"


rule time_baseline:
    """Both versions in turn on one problem, so that they meet the same machine."""
    input:
        worker=helper("timing/solve_on_request.py"),
        source="results/baseline/{commit}/src",
        model=case_model,
    output:
        "results/baseline/{commit}/{case}.json",
    log:
        "logs/baseline/{commit}/{case}.log",
    conda:
        ENVIRONMENT
    threads: ALL_CORES
    resources:
        mem_mb=8000,
        runtime=60,
    params:
        code=CODE,
    script:
        "../scripts/timing/time_baseline.py"


rule baseline_table:
    input:
        tables=helper("tabulating/markdown_tables.py"),
        cases=baseline_cases,
    output:
        csv="results/tables/baseline.csv",
        markdown="results/tables/baseline.md",
    log:
        "logs/tables/baseline.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        commit=BASELINE,
        titles={name: problem["title"] for name, problem in COMPARISON["problems"].items()},
    script:
        "../scripts/tabulating/baseline_table.py"


rule time_targets:
    """Start-up, restarts, the monitor, a second core, or large systems."""
    input:
        helpers=[
            helper(f"timing/{name}.py")
            for name in ("large_models", "memory", "time_baseline", "time_command")
        ],
        worker=helper("timing/solve_on_request.py"),
        source="results/baseline/{commit}/src",
        models=target_models,
    output:
        "results/baseline/{commit}/targets/{group}.json",
    log:
        "logs/baseline/{commit}/targets/{group}.log",
    conda:
        ENVIRONMENT
    threads: ALL_CORES
    resources:
        mem_mb=8000,
        runtime=30,
    params:
        code=CODE,
        titles=target_titles,
        rounds=TARGETS.get("rounds"),
        sizes=TARGETS.get("sizes"),
    script:
        "../scripts/timing/time_targets.py"


rule targets_table:
    input:
        tables=helper("tabulating/markdown_tables.py"),
        groups=target_groups,
    output:
        "results/tables/targets.md",
    log:
        "logs/tables/targets.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        commit=BASELINE,
    script:
        "../scripts/tabulating/targets_table.py"
