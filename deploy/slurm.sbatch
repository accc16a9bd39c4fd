#!/usr/bin/env bash
# Run daskboot as a Slurm job, so that it goes on after you log out. This small job holds the
# scheduler, and submits one more job for each worker. The arguments are those of `daskboot run`:
#
#     sbatch deploy/slurm.sbatch prices/ --column price --by region --output summary.csv \
#         --workers 8 --threads 4 --memory 16GB --walltime 1h
#
# Its time must cover the workers' wait in the queue as well as their work.
#SBATCH --job-name=daskboot
#SBATCH --output=daskboot-%j.log
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=04:00:00
set -euo pipefail

# The job inherits the environment of sbatch: activate the one with daskboot first, or do it here.

# With exec, the SIGTERM of scancel or the time limit reaches daskboot, which cancels the workers.
exec daskboot run --cluster slurm --timeout 2h "$@"
