#!/bin/bash
# A scaling study: the same case on more and more tasks, with speed-ups in table.csv.
# By hand: sbatch scaling.sbatch CASE [--set KEY=VALUE]... [PETSc options]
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
output=results/scaling-$SLURM_JOB_ID
ranks=(1 2)
cells=()  # weak scaling: mesh.cells for each entry of ranks; empty for strong scaling
# --- end of settings

source "$("${halocline[@]}" templates)/common.sh" || exit 1

for index in "${!ranks[@]}"; do
    solve "${ranks[index]}" "$output/ranks-${ranks[index]}" "$@" \
        ${cells[index]:+"--set=mesh.cells=${cells[index]}"}
    [ "$status" -eq 0 ] || break
done
"${halocline[@]}" gather "$output" --scaling
finish
