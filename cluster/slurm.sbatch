#!/usr/bin/env bash
# Starts Ray on the job's nodes and runs one hvdist command there. With hvdist on the PATH:
#   OBJECTIVES=3,5,10 sbatch cluster/slurm.sbatch grid configs/gpu-paper.toml --out results
# The kernels for OBJECTIVES are compiled first; others are compiled when they are needed.
# For GPUs, add --gpus-per-node=N to sbatch. A grid that is cut off resumes when submitted again.
# The job takes whole nodes with all their cores and memory, and goes on if any but the first fails.
#SBATCH --job-name=hvdist
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --no-kill
#SBATCH --time=12:00:00
set -euo pipefail

# Slurm passes on the login node's limit, often 1024, and Ray needs several files for each worker.
more_files='ulimit -Sn "$(ulimit -Hn)" 2>/dev/null || ulimit -Sn 65536 || true'
eval "$more_files"

# A token for this job alone. srun passes it on in the environment, not on a command line.
RAY_AUTH_TOKEN=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
port=$((20000 + SLURM_JOB_ID % 10000))
address="${nodes[0]}:$port"
# Left to chance, Ray's ports can clash with each other. A firewall must open these and $port.
ports=(
    --node-manager-port=10900 --object-manager-port=10901 --runtime-env-agent-port=10902
    --dashboard-agent-grpc-port=10903 --dashboard-agent-listen-port=10904 --metrics-export-port=10905
    --min-worker-port=11000 --max-worker-port=12999
)
steps=()
trap 'kill "${steps[@]}" 2>/dev/null || true' EXIT

# Run on each node, since nodes may differ.
start_ray='exec ray start "$@" --block'
start_ray+=' --num-cpus="${SLURM_CPUS_ON_NODE:-$(nproc)}" --num-gpus="${SLURM_GPUS_ON_NODE:-0}"'

start() {
    srun --no-kill --nodes=1 --ntasks=1 --cpu-bind=none --nodelist="$1" \
        bash -c "$more_files; $start_ray" ray "${@:2}" "${ports[@]}" >&2 &
    steps+=($!)
}

# Until so many nodes are up, or for so many seconds.
wait_for_nodes() {
    local deadline=$((SECONDS + $2)) alive
    while ((SECONDS < deadline)); do
        alive=$(timeout 20 python -c '
import sys, ray
ray.init(address=sys.argv[1], logging_level="error")
print(sum(node["Alive"] for node in ray.nodes()))' "$address" 2>/dev/null) || alive=0
        ((alive >= $1)) && return
        # No more will come than there are steps still running.
        ((alive >= $(jobs -rp | wc -l))) && return $((alive < $1))
        sleep 1
    done
    false
}

# Nodes that share a home and a kind of processor share this work too.
srun --no-kill --ntasks-per-node=1 --cpu-bind=none hvdist compile --objectives "${OBJECTIVES:-2,3}" >&2 ||
    echo "not all nodes have compiled; they will as they work" >&2

start "${nodes[0]}" --head --port="$port" --include-dashboard=false
wait_for_nodes 1 180 || { echo "Ray did not start on ${nodes[0]}" >&2; exit 1; }
for node in "${nodes[@]:1}"; do
    start "$node" --address="$address"
done
wait_for_nodes "${#nodes[@]}" 30 || echo "not all nodes are up; any that come later will join in" >&2

hvdist "$@" --cluster "$address"
