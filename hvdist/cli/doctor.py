"""The command `doctor`."""

import time
from argparse import Namespace

import hvdist
from hvdist.actors.base import identity
from hvdist.cluster.connection import Cluster
from hvdist.compiling.code_cache import cache_folder, can_store_code
from hvdist.engine.gpu_check import check_answers
from hvdist.errors import DeviceError
from hvdist.experiments.run_file import versions
from hvdist.gpu.devices import local_gpus
from hvdist.runtime.cores import thread_count
from hvdist.work.gpus import Gpu

# By objectives, the points of a front that reaches each CUDA kernel in well under a second.
CHECKED_POINTS = {2: 1000, 4: 200, 8: 20}
CHECKED_REF = 1.1  # beyond the sample fronts


def check_machine(args: Namespace) -> int:
    print(f"hvdist: {identity()}")
    print(f"software: {', '.join(f'{k} {v}' for k, v in versions().items() if k != 'hvdist')}")
    print(f"cores: {thread_count(None)}")
    folder = cache_folder()
    if can_store_code():
        sizes = [file.stat().st_size for file in folder.glob("*.bin")]
        print(f"cache: {folder} ({len(sizes)} kernels, {sum(sizes) / 1e6:.1f} MB)")
    else:
        print(f"cache: {folder} cannot be written, so no new kernel is kept; set HVDIST_CACHE_DIR")
    gpus = []
    try:
        gpus = local_gpus()
        print(f"GPUs: {len(gpus)}", flush=True)
    except DeviceError as error:
        print(f"GPUs: none ({error})")
    healthy = True
    for gpu in gpus:
        healthy &= _check_gpus(gpu.label, gpu, args.points)
    if args.cluster:
        healthy &= _check_cluster(args.cluster, args.points)
    else:
        print("cluster: not tried; add --cluster local, or an address")
    return int(not healthy)


def _check_gpus(name: str, gpus: "Gpu | Cluster", points: int) -> bool:
    for objectives, most in CHECKED_POINTS.items():
        front = hvdist.sample_front("spherical", min(points, most), objectives, seed=0)
        try:
            check_answers(gpus, front, CHECKED_REF)
        except hvdist.DeviceError as error:
            print(f"{name}: FAILED in {objectives} objectives: {error}", flush=True)
            return False
    print(f"{name}: agrees with the CPU", flush=True)
    return True


def _check_cluster(address: str, points: int) -> bool:
    front = hvdist.sample_front("spherical", points, 4, seed=0)

    def timed(cluster: "Cluster | None") -> tuple[list[float], float]:
        """The second call's, since the first starts actors and compiles."""
        for _ in range(2):
            started = time.perf_counter()
            found = hvdist.contributions(front, CHECKED_REF, device="cpu", cluster=cluster)
        return found.tolist(), time.perf_counter() - started

    with hvdist.connect(address) as cluster:
        print(f"cluster: {address} has {cluster.cpus} cores and {cluster.gpus} GPUs", flush=True)
        found, seconds = timed(cluster)
        expected, here = timed(None)
        verdict = "agrees with the CPU" if found == expected else "DIFFERS from the CPU"
        print(f"cluster: {points} x 4 {verdict}; {seconds:.3f} s against {here:.3f} s", flush=True)
        gpus_agree = not cluster.gpus or _check_gpus("the cluster's GPUs", cluster, points)
    return found == expected and gpus_agree
