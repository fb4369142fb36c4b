# Snakemake reads this for every run from the repository's root.
show-failed-logs: true
rerun-incomplete: true
# The jobs are short, and the default scheduler solves an integer program before each one.
scheduler: greedy
