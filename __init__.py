"""Keeps a sensor node's results as fresh as its power budget allows.

The names in `__all__` are the public surface. Each is imported on first use, so `import maoi` is quick.
"""

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from maoi import _moves

if TYPE_CHECKING:
    from maoi.agent.api import Agent
    from maoi.agent.features.measures import d_sig, i_img, v_sem
    from maoi.agent.outputs.runlog import read_run
    from maoi.core.errors import InputError, MaoiError
    from maoi.core.settings import Settings
    from maoi.core.settings.load import load_settings
    from maoi.core.types.events import Event

_moves.install()
if sys.platform == "win32":  # OpenCV reads this at its import; without it a webcam can take a minute to open
    os.environ.setdefault("OPENCV_VIDEOIO_MSMF_ENABLE_HW_TRANSFORMS", "0")

__version__ = "0.1.0"
__all__ = [
    "Agent",
    "Event",
    "InputError",
    "MaoiError",
    "Settings",
    "d_sig",
    "i_img",
    "load_settings",
    "read_run",
    "v_sem",
]

_MODULE_OF = {
    "Agent": "maoi.agent.api",
    "Event": "maoi.core.types.events",
    "InputError": "maoi.core.errors",
    "MaoiError": "maoi.core.errors",
    "Settings": "maoi.core.settings",
    "load_settings": "maoi.core.settings.load",
    "read_run": "maoi.agent.outputs.runlog",
    **dict.fromkeys(("d_sig", "i_img", "v_sem"), "maoi.agent.features.measures"),
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'maoi' has no attribute '{name}'")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)
