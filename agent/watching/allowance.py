"""How fast each sensor may be watched within the budget."""

import math
from collections.abc import Sequence

from maoi.agent.watching.posts import Post
from maoi.core.types.names import Modality

_WATCHING_SHARE = 0.8  # of the budget, with the background; looks and ticks need the rest
_LEAST_SHARE = 0.05  # a background that uses it all up must not silence a watcher that costs next to nothing
_CAMERA_SHARE = 0.6  # of what the other sensors leave: watching a camera is of no use without looks
_LONGEST_PERIOD_S: dict[Modality, float] = {"audio": 1.0, "signal": 2.0, "image": 2.0}
_RESTART_MARGIN = 1.25


def allot(posts: Sequence[Post], power_w: float, background_w: float) -> tuple[list[float], float]:
    """Each post's slowdown, infinite for one that must stop, and the power that they draw together."""
    allowance_w = max(_WATCHING_SHARE * power_w - background_w, _LEAST_SHARE * power_w)
    slowdowns, drawn_w = [], 0.0
    for post in posts:
        left_w = allowance_w - drawn_w
        if post.modality == "image":
            left_w = min(left_w, _CAMERA_SHARE * (power_w - background_w - drawn_w))
        if post.slowdown == math.inf:
            left_w /= _RESTART_MARGIN
        full_w = post.watch_j.value / post.period_s.value
        slowdown = max(1.0, full_w / (left_w - post.sensor_w)) if left_w > post.sensor_w else math.inf
        if slowdown > max(1.0, _LONGEST_PERIOD_S[post.modality] / post.period_s.value):
            slowdown = math.inf
        elif not (post.is_over or post.is_resting):
            drawn_w += post.sensor_w + full_w / slowdown
        slowdowns.append(slowdown)
    return slowdowns, drawn_w
