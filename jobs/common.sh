# Shell functions of the job templates. They read: halocline, launcher, max_requeues, output,
# and study, seed_cache, local_cache and unfinished if they are set.

job=${SLURM_JOB_ID:?submit this script with sbatch}
nodes=${SLURM_JOB_NUM_NODES:-1}
# SLURM 23.02.3 and .4 leave SLURM_NTASKS unset if only --ntasks-per-node is given.
all_tasks=${SLURM_NTASKS:-$((nodes * ${SLURM_NTASKS_PER_NODE:-1}))}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
# Without this, srun leaves the other tasks running when one dies.
export SLURM_KILL_BAD_EXIT=1
# After sbatch --export=NONE, srun would pass none of these variables on.
export SLURM_EXPORT_ENV=ALL

on_each_node() {
    timeout 120 srun --overlap --mpi=none --nodes="$nodes" --ntasks="$nodes" --ntasks-per-node=1 "$@"
}

# Jobs that share a kernel cache can deadlock on a network file system, so each has its own.
mkdir -p -- "$output"
scratch=$(cd -- "$output" && pwd)/.job-$job
mkdir -p -- "$scratch"
kernels=${local_cache:+$local_cache/halocline-$job}
kernels=${kernels:-$scratch}
export PYOP2_CACHE_DIR=$kernels/pyop2 FIREDRAKE_TSFC_KERNEL_CACHE_DIR=$kernels/tsfc
if [ -n "${seed_cache:-}" ]; then
    ${local_cache:+on_each_node} sh -c \
        '[ -e "$2/pyop2" ] || { mkdir -p -- "$2" && cp -R -- "$1/pyop2" "$1/tsfc" "$2"; }' \
        sh "$seed_cache" "$kernels" 2>/dev/null
fi

# Launchers differ in the signals that they pass on, so the ranks watch a file instead.
rm -f -- "$scratch/stop"
cancelled=
trap 'touch -- "$scratch/stop"' USR1
trap 'touch -- "$scratch/stop"; cancelled=yes' TERM INT

# Runs a command and sets $status. The shell handles signals only while it is in `wait`.
await() {
    "$@" &
    local child=$!
    while kill -0 "$child" 2>/dev/null; do wait "$child"; done
    wait "$child"
    status=$?
}

# A rank that outlives its launcher would hold the folder's lock, and SLURM finds it only with
# control groups. No other job's processes have this stop file as an argument.
end_ranks() {
    local process word
    for process in /proc/[0-9]*; do
        while IFS= read -r -d '' word; do
            [ "$word" != "$scratch/stop" ] || kill -KILL "${process#/proc/}"
        done <"$process/cmdline"
    done 2>/dev/null
}

# solve TASKS FOLDER CASE [ARGUMENT...]: compiles the kernels on one task, then runs. That is not
# repeated after a requeue, and with a cache on each node the ranks compile for themselves.
solve() {
    local tasks=$1 folder=$2
    shift 2
    if [ -z "${local_cache:-}" ] && [ ! -e "$scratch/warm" ]; then
        # From SLURM 23.11 a step gets only the memory of its own CPUs, and this one reads the mesh.
        local whole_node=()
        [ "${launcher[0]##*/}" != srun ] || whole_node=(--cpus-per-task="${SLURM_CPUS_ON_NODE:-1}")
        await "${launcher[@]}" ${whole_node[@]+"${whole_node[@]}"} -n 1 "${halocline[@]}" warm "$@"
        [ "$status" -eq 0 ] || return
        touch -- "$scratch/warm"
    fi
    await "${launcher[@]}" -n "$tasks" "${halocline[@]}" "${study[@]:-run}" "$@" \
        --output "$folder" --resume --stop-file "$scratch/stop" --expect-ranks "$tasks"
    # Once one rank has left with its status, the launcher may kill the rest and report that.
    if [ "$status" -gt 128 ] && [ -e "$scratch/stop" ] &&
        grep -qs '^  "status": "stopped"' -- "$folder/summary.json"; then
        status=75
    fi
    # Open MPI 5's mpiexec exits with 0 when it loses a node.
    if [ "$status" -eq 0 ] && ! grep -qs '^  "status": "converged"' -- "$folder/summary.json"; then
        echo "The launcher reported success, but the run in $folder has not finished." >&2
        status=1
    fi
    [ "$status" -eq 0 ] || end_ranks
}

# Puts a run that stopped cleanly, or lost a node, back in the queue, and ends the job.
finish() {
    local reason=
    case $status in
        0 | 2 | 3) ;;
        75) reason="Stopped with a checkpoint" ;;
        *) [ "$nodes" -eq 1 ] || [ -n "$cancelled" ] || on_each_node true || reason="A node is lost" ;;
    esac
    if [ -n "$reason" ] && [ -z "$cancelled" ]; then
        if [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ]; then
            echo "$reason; requeueing job $job."
            scontrol requeue "${SLURM_ARRAY_JOB_ID:-$job}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}" &&
                exit 75
            echo "SLURM refused to requeue it; submit the job again to go on." >&2
        else
            echo "Stopped after $max_requeues requeues; submit the job again to go on." >&2
        fi
    fi
    if [ -n "${unfinished:-}" ]; then
        [ -z "$reason" ] || printf '%s\n' "$output" >"$unfinished"
        [ "$status" -ne 0 ] || rm -f -- "$unfinished"
    fi
    [ -z "${local_cache:-}" ] || [ -n "$cancelled" ] || on_each_node rm -rf -- "$kernels"
    rm -rf -- "$scratch"
    exit "$status"
}
