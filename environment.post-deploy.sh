#!/usr/bin/env bash
# Snakemake runs this after it builds environment.yml, under --software-deployment-method conda.
pip install --no-deps --editable .
