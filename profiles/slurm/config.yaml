# snakemake sharded --profile profiles/slurm
# Every rule states its own threads, memory and runtime. See docs/cluster.md.
executor: slurm
jobs: 100
# The most cores that one job gets. Timed jobs ask for all of them.
cores: 2
latency-wait: 30
# Without these, Slurm uses your default partition and account.
# default-resources:
#   slurm_partition: NAME
#   slurm_account: NAME
