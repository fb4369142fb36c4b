rule attack_random_systems:
    """Certify a batch of seeded random systems, and try to drive a trajectory out of each tube."""
    output:
        "results/random_systems/from-{part}.csv",
    log:
        "logs/random_systems/from-{part}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=2000,
        runtime=30,
    params:
        code=CODE,
        seeds=batch_seeds,
        first_hybrid=config["random_systems"]["count"],
        time_budget=config["random_systems"]["time_budget"],
    script:
        "../scripts/checks/attack_random_systems.py"


rule random_systems_table:
    input:
        tables=helper("tabulating/markdown_tables.py"),
        batches=expand("results/random_systems/from-{part}.csv", part=random_batches()),
    output:
        "results/tables/random_systems.md",
    log:
        "logs/tables/random_systems.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=1000,
        runtime=5,
    script:
        "../scripts/tabulating/random_systems_table.py"
