#!/usr/bin/env bash
# on_mpi.py as one Slurm job. Submit it from the folder that holds deploy/, in the environment
# that has dask-surfcorr:
#
#     sbatch deploy/on_mpi.sbatch --interface ib0 scan.zarr --void 0 -o scan.nc
#
# Options before the script's name, such as --ntasks=66, override those below.
#SBATCH --job-name=surfcorr
#SBATCH --ntasks=34
#SBATCH --cpus-per-task=4
#SBATCH --mem-per-cpu=4G
#SBATCH --time=04:00:00
#SBATCH --output=surfcorr-%j.log
# A job that is requeued, after a node fails, resumes from its checkpoint.
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

threads=$SLURM_CPUS_PER_TASK
memory=$((threads * ${SLURM_MEM_PER_CPU:?is not set. Ask for memory with --mem-per-cpu.}))MiB
export OPENBLAS_NUM_THREADS=1

# `srun --mpi=list` shows what your site has: MPICH and Intel MPI take pmi2, and Open MPI pmix.
srun --mpi="${SLURM_MPI_TYPE:-pmi2}" --cpus-per-task="$threads" \
    python deploy/on_mpi.py --threads "$threads" --memory "$memory" "$@"
