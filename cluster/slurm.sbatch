#!/usr/bin/env bash
# Starts Ray on the job's nodes and runs one hvdist command there. With hvdist on the PATH:
#   sbatch cluster/slurm.sbatch grid configs/gpu-paper.toml --out results
# For GPUs, add --gpus-per-node=N to sbatch. A grid that is cut off resumes when submitted again.
#SBATCH --job-name=hvdist
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=32
#SBATCH --time=12:00:00
set -euo pipefail

# A token for this job alone. srun passes it on in the environment, not on a command line.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address="${nodes[0]}:$port"
resources=(--num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" --block)
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true' EXIT

start() {
    srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --nodelist="$1" \
        ray start "${@:2}" "${resources[@]}" >&2 &
    steps+=($!)
}

wait_for_nodes() {
    for _ in {1..60}; do
        alive=$(timeout 20 python -c '
import sys, ray
ray.init(address=sys.argv[1], logging_level="error")
print(sum(node["Alive"] for node in ray.nodes()))' "$address" 2>/dev/null) || alive=0
        ((alive >= $1)) && return
        sleep 3
    done
    echo "Ray did not start on $1 nodes" >&2
    exit 1
}

start "${nodes[0]}" --head --port="$port" --include-dashboard=false
wait_for_nodes 1
for node in "${nodes[@]:1}"; do
    start "$node" --address="$address"
done
wait_for_nodes "${#nodes[@]}"

hvdist "$@" --cluster "$address"
