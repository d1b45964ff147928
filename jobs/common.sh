# Shell functions of the job templates. They read: halocline, launcher, max_requeues, output,
# and seed_cache if it is set.

job=${SLURM_JOB_ID:?submit this script with sbatch}
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1

# Jobs that share a kernel cache can deadlock on a network file system, so each has its own.
mkdir -p -- "$output"
scratch=$(cd -- "$output" && pwd)/.job-$job
mkdir -p -- "$scratch"
export PYOP2_CACHE_DIR=$scratch/pyop2 FIREDRAKE_TSFC_KERNEL_CACHE_DIR=$scratch/tsfc
if [ -n "${seed_cache:-}" ] && [ ! -e "$scratch/pyop2" ]; then
    cp -R -- "$seed_cache/pyop2" "$seed_cache/tsfc" "$scratch" 2>/dev/null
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

# solve TASKS FOLDER CASE [ARGUMENT...]: compiles the kernels on one task, then runs.
solve() {
    local tasks=$1 folder=$2
    shift 2
    await "${launcher[@]}" -n 1 "${halocline[@]}" warm "$@"
    [ "$status" -eq 0 ] || return
    await "${launcher[@]}" -n "$tasks" "${halocline[@]}" run "$@" \
        --output "$folder" --resume --stop-file "$scratch/stop" --expect-ranks "$tasks"
}

# Puts a run that stopped cleanly back in the queue, and ends the job.
finish() {
    if [ "$status" -eq 75 ] && [ -z "$cancelled" ]; then
        if [ "${SLURM_RESTART_COUNT:-0}" -lt "$max_requeues" ]; then
            echo "Stopped with a checkpoint; requeueing job $job."
            scontrol requeue "${SLURM_ARRAY_JOB_ID:-$job}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
            exit 75
        fi
        echo "Stopped after $max_requeues requeues; submit the job again to go on." >&2
    fi
    rm -rf -- "$scratch"
    exit "$status"
}
