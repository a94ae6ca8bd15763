"""Each notes that its work is under way, and holds it up until the head is lost."""

import sys
import time
import warnings
from pathlib import Path

import hvdist

HEAD, NAME = sys.argv[1:]
FRONT = hvdist.sample_front("spherical", 60_000, 4, seed=1)


def await_the_loss():
    Path("/tmp", NAME).touch()
    while not Path("/tmp/lost").exists():
        time.sleep(0.05)


def volumes():
    def progress(done):
        if done > 0:
            await_the_loss()
            time.sleep(0 if caught else 0.5)

    with hvdist.connect(HEAD, cpus=1, timeout=60) as cluster:
        cluster._connection._context.link._patience = 6
        with warnings.catch_warnings(record=True) as caught:
            while not caught:
                values = hvdist.contributions(FRONT, 1.1, cluster=cluster, progress=progress)
        assert (values == hvdist.contributions(FRONT, 1.1)).all()
        assert (values == hvdist.contributions(FRONT, 1.1, cluster=cluster)).all()
        print(caught[0].message)


def timed():
    with hvdist.connect(HEAD, cpus=1) as cluster:
        await_the_loss()
        try:
            hvdist.contributions(FRONT, 1.1, cluster=cluster, time_limit=1)
        except hvdist.TimeLimitError as error:
            print("without a head,", str(error)[:14])


def run():
    import ray

    def hold(optimiser):
        if optimiser.evaluations == 10:
            cluster._connection._context.link._patience = 6
            await_the_loss()

    ray.init(HEAD, logging_level="error")
    problem = hvdist.Problem(lambda x: time.sleep(0.05) or x, [0, 0], 1, 2)
    settings = {"population": 4, "evaluations": 10**6, "out": "/tmp/out"}
    try:
        with hvdist.connect("auto") as cluster:
            hvdist.run(problem, "sms-emoa", cluster=cluster, workers=1, callback=hold, **settings)
    except hvdist.ClusterError:
        told = []
        hvdist.run(
            problem, "sms-emoa", callback=lambda o: told.append(o.evaluations) or True, **settings
        )
        print("the run goes on:", told[0] > 10)


globals()[NAME]()
