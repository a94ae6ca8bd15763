"""what this machine and a cluster offer, with a check of each GPU against the CPU"""

import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

from hvdist.cli import options

AGREEMENT = 1e-10


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--cluster", metavar="local|ADDRESS", help="also connect, and try a job there"
    )
    parser.add_argument(
        "--points", type=options.whole, default=50_000, help="in the fronts that are tried"
    )


def execute(args: Namespace) -> int:
    from hvdist.actors.identity import identity
    from hvdist.cache import cache_folder
    from hvdist.errors import DeviceError
    from hvdist.experiments.run_file import versions
    from hvdist.gpu.devices import device_count
    from hvdist.work.cores import thread_count

    print(f"hvdist: {identity()}")
    print(f"software: {', '.join(f'{k} {v}' for k, v in versions().items() if k != 'hvdist')}")
    print(f"cores: {thread_count(None)}")
    if folder := cache_folder():
        sizes = [file.stat().st_size for file in folder.glob("*.bin")]
        print(f"cache: {folder} ({len(sizes)} kernels, {sum(sizes) / 1e6:.1f} MB)")
    else:
        print("cache: no writable folder, so every process compiles; set HVDIST_CACHE_DIR")
    try:
        gpus = device_count()
        print(f"GPUs: {gpus}")
    except DeviceError as error:
        gpus = 0
        print(f"GPUs: none ({error})")
    healthy = [_check_gpu(number, args.points) for number in range(gpus)]
    if args.cluster:
        healthy.append(_check_cluster(args.cluster, args.points))
    else:
        print("cluster: not tried; add --cluster local, or an address")
    return int(not all(healthy))


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    work()  # compiling is not part of the time
    started = time.perf_counter()
    return work(), time.perf_counter() - started


def _compare(name: str, front: Any, work: Callable[[], Any]) -> bool:
    import numpy as np

    import hvdist

    sys.stdout.flush()
    expected, on_cpu = _timed(
        lambda: hvdist.contributions(front, 1.1, device="cpu", progress=False)
    )
    try:
        found, seconds = _timed(work)
    except Exception as error:
        print(f"{name}: FAILED ({type(error).__name__}: {error})")
        return False
    agrees = bool(np.allclose(found, expected, rtol=AGREEMENT, atol=0))
    verdict = "agrees with the CPU" if agrees else "DIFFERS from the CPU"
    print(
        f"{name}: {len(front)} x {front.shape[1]} {verdict}; {seconds:.3f} s against {on_cpu:.3f} s"
    )
    return agrees


def _check_gpu(number: int, points: int) -> bool:
    import warnings

    import cupy

    import hvdist
    from hvdist.engine.door import prepare
    from hvdist.engine.methods import fastest_contributions
    from hvdist.engine.workers import Workers
    from hvdist.gpu.devices import Devices
    from hvdist.watch import Watch

    name = f"GPU {number} ({cupy.cuda.runtime.getDeviceProperties(number)['name'].decode()})"
    workers, healthy = Workers(Watch(""), device="gpu"), True
    for objectives in (2, 4):
        workers.devices = Devices([number])
        front = hvdist.sample_front("spherical", points, objectives, seed=0)
        with warnings.catch_warnings(
            action="error", category=hvdist.HvdistWarning
        ):  # no falling back
            healthy &= _compare(
                name, front, partial(fastest_contributions, prepare(front, 1.1, False), workers)
            )
    return healthy


def _check_cluster(address: str, points: int) -> bool:
    import hvdist

    with hvdist.connect(address) as cluster:
        print(f"cluster: {address} has {cluster.cpus} cores and {cluster.gpus} GPUs")
        front, device = (
            hvdist.sample_front("spherical", points, 4, seed=0),
            "gpu" if cluster.gpus else "cpu",
        )
        work = partial(
            hvdist.contributions, front, 1.1, cluster=cluster, device=device, progress=False
        )
        return _compare("cluster", front, work)
