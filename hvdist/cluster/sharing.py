"""Sharing out a cluster's cores among the drivers that want them.

Each driver works this out for itself from the same facts, so they agree without talking.
"""

import heapq
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

# If not all drivers can have an actor at once, each goes first for this long: many start-up times.
TURN_SECONDS = 300.0


class Claim(NamedTuple):
    driver: str
    cores: int  # of each actor
    actors: float  # that it holds or waits for; infinite for as many as it can get


Nodes = tuple[tuple[str, int], ...]  # the name and the cores of each
Places = Counter[str]  # the number of actors on each node


@lru_cache(maxsize=8)
def shares(nodes: Nodes, claims: tuple[Claim, ...], turn: int) -> dict[Claim, Places]:
    """Each claim's actors by node: as equal in cores as their sizes allow, with none wasted."""
    largest = max((cores for _, cores in nodes), default=0)
    able = sorted(claim for claim in claims if claim.cores <= largest and claim.actors)
    allocated = _allocated(nodes, able)
    if not all(allocated.values()):
        first = turn % len(able)
        allocated = _allocated(nodes, able[first:] + able[:first])
    return {claim: allocated.get(claim, Counter()) for claim in claims}


def _allocated(nodes: Nodes, claims: list[Claim]) -> dict[Claim, Places]:
    """Whoever has the fewest cores gets the next actor, on the first node with room for it."""
    names, free = [name for name, _ in sorted(nodes)], [cores for _, cores in sorted(nodes)]
    places: dict[Claim, Places] = {claim: Counter() for claim in claims}
    # A claim's cores so far, its place in the order, and the first node that may have room.
    queue = [(0, order, 0) for order in range(len(claims))]
    while queue:
        held, order, node = heapq.heappop(queue)
        claim = claims[order]
        while node < len(free) and free[node] < claim.cores:
            node += 1
        if node < len(free) and held < claim.cores * claim.actors:
            free[node] -= claim.cores
            places[claim][names[node]] += 1
            heapq.heappush(queue, (held + claim.cores, order, node))
    return places
