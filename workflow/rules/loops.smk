rule solve_loop:
    """Run the command on a map or a sampled controller, then attack the tube and verify it."""
    input:
        memory=helper("timing/memory.py"),
        model=loop_model,
        network=loop_network,
    output:
        tube=directory("results/loops/{case}/tube"),
        facts="results/loops/{case}/facts.json",
    log:
        "logs/loops/{case}.log",
    conda:
        ENVIRONMENT
    threads: ALL_CORES
    resources:
        mem_mb=4000,
        runtime=30,
    params:
        code=CODE,
        time_budget=config["loops"]["time_budget"],
        known=loop_problem,
        require_verdict=True,
    script:
        "../scripts/checks/solve_known.py"


rule loops_table:
    input:
        tables=helper("tabulating/markdown_tables.py"),
        facts=loop_facts,
    output:
        "results/tables/loops.md",
    log:
        "logs/tables/loops.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    params:
        columns=[
            *("Problem", "States", "Result", "Looseness", "Pieces", "Command, CPU s"),
            *("Fastest entrant, s", "Memory, MB", "Verify, CPU s", "Certificate, MB"),
        ],
    script:
        "../scripts/tabulating/known_table.py"
