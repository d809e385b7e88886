"""Keeps a sensor node's results as fresh as its power budget allows.

The names in `__all__` are the public surface. Each is imported on first use, so `import maoi` is quick.
"""

from typing import TYPE_CHECKING

from maoi import _moves
from maoi.core.lazy import lazy_names

if TYPE_CHECKING:
    from maoi.agent.api import Agent
    from maoi.agent.features.coverage import r_img
    from maoi.agent.features.measures import d_sig, i_img, v_sem
    from maoi.agent.features.over_time import feature_rows
    from maoi.agent.outputs.runlog import read_run
    from maoi.core.errors import InputError, MaoiError
    from maoi.core.settings import Settings
    from maoi.core.settings.load import load_settings
    from maoi.core.types.events import Event

_moves.install()

__version__ = "0.1.0"
__all__ = [
    "Agent",
    "Event",
    "InputError",
    "MaoiError",
    "Settings",
    "d_sig",
    "feature_rows",
    "i_img",
    "load_settings",
    "r_img",
    "read_run",
    "v_sem",
]

__getattr__ = lazy_names(
    __name__,
    {
        "agent.api": ["Agent"],
        "agent.features.coverage": ["r_img"],
        "agent.features.measures": ["d_sig", "i_img", "v_sem"],
        "agent.features.over_time": ["feature_rows"],
        "agent.outputs.runlog": ["read_run"],
        "core.errors": ["InputError", "MaoiError"],
        "core.settings": ["Settings"],
        "core.settings.load": ["load_settings"],
        "core.types.events": ["Event"],
    },
)
