"""what this machine and a cluster offer; checks each GPU, and measures whether they pay"""

import math
import time
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from hvdist.cli import options

if TYPE_CHECKING:
    from hvdist.engine.gpu_trials import GpuBenchmark

# By objectives, the points of a front that reaches each CUDA kernel in well under a second.
CHECKED_POINTS = {2: 1000, 4: 200, 8: 20}
# Objectives; whether the GPUs measure; and the power of (--points times the cores) that gives a
# front of about a second.
TRIALS = ((4, False, 1.07), (5, False, 0.9), (6, False, 0.77), (5, True, 0.9), (8, True, 0.55))


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cluster", metavar="local|ADDRESS", help="also connect, and try a job there"
    )
    parser.add_argument(
        "--points",
        type=options.whole_number,
        default=50_000,
        help="sets the size of the fronts that are timed",
    )


def execute(args: Namespace) -> int:
    from hvdist.actors.identity import identity
    from hvdist.cache import cache_folder
    from hvdist.engine.gpu_timings import Timings, hardware_of, store_timings
    from hvdist.engine.gpu_trials import GpuBenchmark
    from hvdist.errors import DeviceError
    from hvdist.experiments.run_file import versions
    from hvdist.gpu.devices import local_gpus
    from hvdist.work.cores import thread_count

    print(f"hvdist: {identity()}")
    print(f"software: {', '.join(f'{k} {v}' for k, v in versions().items() if k != 'hvdist')}")
    print(f"cores: {thread_count(None)}")
    if folder := cache_folder():
        sizes = [file.stat().st_size for file in folder.glob("*.bin")]
        print(f"cache: {folder} ({len(sizes)} kernels, {sum(sizes) / 1e6:.1f} MB)")
    else:
        print("cache: no writable folder, so every process compiles; set HVDIST_CACHE_DIR")
    started, gpus = time.perf_counter(), []
    try:
        gpus = local_gpus()
        print(f"GPUs: {len(gpus)}", flush=True)
    except DeviceError as error:
        print(f"GPUs: none ({error})")
    found_in = time.perf_counter() - started
    starts = {gpu: _check(gpu.label, GpuBenchmark([gpu]), args.points) for gpu in gpus}
    good = {gpu: seconds for gpu, seconds in starts.items() if seconds is not None}
    healthy = len(good) == len(gpus)
    if good:
        healthy &= _measure(GpuBenchmark([*good]), found_in + max(good.values()), args.points)
    elif gpus:
        store_timings(hardware_of(None), Timings([], 0.0, []))
    if args.cluster:
        healthy &= _check_cluster(args.cluster, args.points)
    else:
        print("cluster: not tried; add --cluster local, or an address")
    return int(not healthy)


def _check(name: str, benchmark: "GpuBenchmark", points: int) -> float | None:
    """Check a GPU's answers. Returns the seconds of its slowest start, or None if it fails."""
    import hvdist

    seconds = 0.0
    for objectives, most in CHECKED_POINTS.items():
        front = hvdist.sample_front("spherical", min(points, most), objectives, seed=0)
        try:
            seconds = max(seconds, benchmark.start(front))
        except hvdist.DeviceError as error:
            print(f"{name}: FAILED in {objectives} objectives: {error}", flush=True)
            return None
    print(f"{name}: agrees with the CPU, and starts in {seconds:.1f} s", flush=True)
    return seconds


def _measure(benchmark: "GpuBenchmark", start_seconds: float, points: int) -> bool:
    import hvdist
    from hvdist.cluster.connection import connection_of
    from hvdist.engine.gpu_timings import Timings, hardware_of, store_timings
    from hvdist.work.cores import thread_count

    cores = benchmark.cluster.cpus if benchmark.cluster else thread_count(None)
    timings = Timings([gpu.label for gpu in benchmark.gpus or ()], start_seconds, [])
    for objectives, volumes, power in TRIALS:
        size = math.ceil((points * min(cores, 32)) ** power)
        job = f"{'volumes' if volumes else 'limit sets'} of {size:,} x {objectives}"
        try:
            trial = benchmark.trial(
                volumes, hvdist.sample_front("spherical", size, objectives, seed=0)
            )
        except hvdist.DeviceError as error:
            print(f"{job}: FAILED: {error}")
            timings.trials.clear()
            break
        timings.trials.append(trial)
        times = f"{trial.gpu_seconds:.3f} s with GPUs, {trial.cpu_seconds:.3f} s without"
        print(f"{job}: {times}", flush=True)
    least = {m: timings.points_for_limit_sets(m) for m, *_ in TRIALS}
    uses = [f"from {n:,.0f} points in {m} objectives" for m, n in least.items() if n < math.inf]
    print(f"device auto: {'GPUs make limit sets ' + ', '.join(uses) if uses else 'stays on CPUs'}")
    hardware = hardware_of(connection_of(benchmark.cluster) if benchmark.cluster else None)
    print(f"stored in {store_timings(hardware, timings)}")
    return bool(timings.trials)


def _check_cluster(address: str, points: int) -> bool:
    import hvdist
    from hvdist.engine.gpu_trials import GpuBenchmark

    with hvdist.connect(address) as cluster:
        print(f"cluster: {address} has {cluster.cpus} cores and {cluster.gpus} GPUs", flush=True)
        benchmark = GpuBenchmark(cluster=cluster)
        if cluster.gpus:
            seconds = _check("cluster", benchmark, points)
            return seconds is not None and _measure(benchmark, seconds, points)
        front = hvdist.sample_front("spherical", points, 4, seed=0)
        benchmark.timed(None, front)  # its actors start
        found, seconds = benchmark.timed(None, front)
        expected, here = GpuBenchmark().timed(None, front)
        agrees = bool((found == expected).all())
        verdict = "agrees with the CPU" if agrees else "DIFFERS from the CPU"
        print(f"cluster: {points} x 4 {verdict}; {seconds:.3f} s against {here:.3f} s")
        return agrees
