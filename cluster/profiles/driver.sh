#!/usr/bin/env bash
# The driver as a batch job of its own, so that it outlives your login:
#
#     sbatch driver.sh study.toml slurm.toml
#
# It submits the workers' jobs and writes the store, and needs one core. If it is stopped or runs
# out of time, submit it again: it goes on from the store. Under another queueing system, rewrite
# the #SBATCH lines and start in the study's folder: under PBS, cd "$PBS_O_WORKDIR".
#
#SBATCH --job-name=tailsweep
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=24:00:00
#SBATCH --signal=B:TERM@60
#SBATCH --output=tailsweep-%j.log
set -euo pipefail

# source path/to/venv/bin/activate

# With exec, the signal before the time limit reaches tailsweep, which then cancels its jobs.
exec tailsweep run "${1:?name the study file}" --cluster "${2:?name the profile}"
