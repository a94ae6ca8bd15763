"""Sharing out cores among drivers, with no cluster."""

import math
from collections import Counter

import numpy as np
import pytest

from hvdist.cluster.sharing import Claim, shares


def cores_of(found):
    return {claim.driver: claim.cores * places.total() for claim, places in found.items()}


@pytest.mark.parametrize(
    ("cores", "claims", "expected"),
    [
        ([4], {"a": (1, math.inf), "b": (1, math.inf)}, {"a": 2, "b": 2}),
        ([4], {"a": (1, math.inf), "b": (1, 1)}, {"a": 3, "b": 1}),
        ([4], {"a": (1, math.inf), "b": (3, 2)}, {"a": 1, "b": 3}),
        ([4, 4], {"a": (1, math.inf), "b": (3, 9)}, {"a": 5, "b": 3}),
        ([2, 2], {"a": (1, math.inf), "b": (3, 9)}, {"a": 4, "b": 0}),
        ([], {"a": (1, math.inf)}, {"a": 0}),
    ],
)
def test_shares_by_hand(cores, claims, expected):
    nodes = tuple((f"n{k}", count) for k, count in enumerate(cores))
    claims = tuple(Claim(driver, *claim) for driver, claim in claims.items())
    assert [cores_of(shares(nodes, claims, turn)) for turn in (0, 1)] == [expected] * 2


def test_any_cluster_is_filled_but_not_overfilled_and_each_gets_a_turn():
    rng = np.random.default_rng(1)
    for _ in range(300):
        nodes = tuple((f"n{k}", int(rng.integers(0, 9))) for k in range(rng.integers(1, 5)))
        claims = tuple(
            Claim(f"d{k}", int(rng.integers(1, 6)), rng.choice([1, 3, math.inf]))
            for k in range(rng.integers(1, 5))
        )
        served = set()
        for turn in range(len(claims)):
            found, free = shares(nodes, claims, turn), Counter(dict(nodes))
            assert found == shares(nodes[::-1], claims[::-1], turn)  # as another driver has them
            for claim, places in found.items():
                free.subtract({node: claim.cores * count for node, count in places.items()})
                served |= {claim} if places else set()
            assert min(free.values()) >= 0
            for claim, places in found.items():
                assert places.total() <= claim.actors
                assert places.total() == claim.actors or max(free.values()) < claim.cores
        assert served == {claim for claim in claims if claim.cores <= max(dict(nodes).values())}
