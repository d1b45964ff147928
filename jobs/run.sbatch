#!/bin/bash
# One run. Before its time limit it checkpoints, requeues itself, and resumes.
# By hand: sbatch run.sbatch CASE [--set KEY=VALUE]... [PETSc options]
#SBATCH --job-name=halocline
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --cpus-per-task=1
#SBATCH --requeue
#SBATCH --open-mode=append

# --- settings
halocline=(halocline)
launcher=(mpiexec)
max_requeues=20
# The same arguments lead back to the folder of a job that stopped before its end.
unfinished=results/.unfinished-$(printf '%s\0' "$@" | cksum | tr -d ' ')
output=$(cat -- "$unfinished" 2>/dev/null || echo "results/job-$SLURM_JOB_ID")
# --- end of settings

source "$("${halocline[@]}" templates)/common.sh" || exit 1

solve "$all_tasks" "$output" "$@"
finish
