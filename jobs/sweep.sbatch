#!/bin/bash
# A parameter sweep as a job array. Each task gathers what has finished into table.csv.
# By hand: sbatch sweep.sbatch CASE [--set KEY=VALUE]... [PETSc options]
#SBATCH --job-name=halocline
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=2
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --array=0-2
#SBATCH --cpus-per-task=1
#SBATCH --requeue
#SBATCH --open-mode=append

# --- settings
halocline=(halocline)
launcher=(mpiexec)
max_requeues=20
output=results/sweep-$SLURM_ARRAY_JOB_ID
keys=(parameters.Ra)
values=(1e3 1e4 1e5)  # for each task in turn, one value per key
# --- end of settings

source "$("${halocline[@]}" templates)/common.sh" || exit 1

settings=()
for index in "${!keys[@]}"; do
    settings+=("--set=${keys[index]}=${values[SLURM_ARRAY_TASK_ID * ${#keys[@]} + index]}")
done
solve "$all_tasks" "$output/run-$SLURM_ARRAY_TASK_ID" "$@" "${settings[@]}"
"${halocline[@]}" gather "$output" --keys "${keys[@]}"
finish
