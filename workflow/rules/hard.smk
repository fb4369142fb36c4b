rule solve_hard:
    """Run the command on a hard problem, then attack the tube and verify its certificate."""
    input:
        memory=helper("timing/memory.py"),
        model=hard_model,
    output:
        tube=directory("results/hard/{case}/tube"),
        facts="results/hard/{case}/facts.json",
    log:
        "logs/hard/{case}.log",
    conda:
        ENVIRONMENT
    threads: ALL_CORES
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        code=CODE,
        time_budget=config["hard"]["time_budget"],
        known=hard_problem,
        require_verdict=False,
    script:
        "../scripts/checks/solve_known.py"


rule hard_table:
    input:
        tables=helper("tabulating/markdown_tables.py"),
        facts=hard_facts,
    output:
        "results/tables/hard.md",
    log:
        "logs/tables/hard.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        columns=[
            *("Problem", "Kind", "States", "Result", "Looseness", "Time, s"),
            *("Memory, MB", "Verify, s", "Certificate, MB"),
        ],
    script:
        "../scripts/tabulating/known_table.py"
