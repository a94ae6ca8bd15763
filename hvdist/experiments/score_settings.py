"""What a score depends on. It is apart from indicators.py, so that `status` loads no kernels."""

from typing import Any, NamedTuple

from hvdist.inputs.arrays import Floats

SETTINGS_KEY = "yardstick"  # under which stored scores keep their ScoreSettings
DISTANCES = ("igd_plus", "epsilon", "igd", "gd")  # to a true front


class ScoreSettings(NamedTuple):
    """All that a score depends on besides the front."""

    ref: list[float]
    maximise: list[bool]
    true_front: str | None  # to measure distances to: a test problem's name, or a hash of `targets`
    estimate: bool | float  # whether to estimate the hypervolume, or to which tolerance
    targets: Floats | None = None  # a user's own true front
    device: str = "cpu"  # of the estimates; a score from the other is as good, and is kept

    @property
    def key(self) -> list[Any]:
        """Plain values, as they come back from JSON."""
        return list(self[:4])
