"""From `plan.policy` to a policy."""

from collections.abc import Callable

from maoi.agent.planning.checked import Blame
from maoi.agent.policy import Policy
from maoi.core.errors import InputError
from maoi.core.plugins import load_callable
from maoi.core.settings import Settings
from maoi.core.types.calibration import Calibration

PolicyMaker = Callable[[Settings, Calibration], Policy]

_BUILT_IN = {
    "maoi": "price:Price",
    "jso": "jso:Jso",
    **dict.fromkeys(("jso-a", "fmi", "flc", "gmo", "idd", "dbro"), "jso:Jso"),
    "jso-paper": "jso:PaperJso",
    "fixed": "fixed:Fixed",
}


def policy_maker(settings: Settings) -> PolicyMaker:
    """Loads the class at once, so that a wrong name is refused before the networks are prepared."""
    name = settings.plan.policy
    if name == "maoi" and not settings.watch.enabled:
        address = "python:maoi.agent.planning.periodic:Periodic"
    elif name in _BUILT_IN:
        address = f"python:maoi.agent.planning.{_BUILT_IN[name]}"
    elif name.startswith("python:"):
        address = name
    else:
        raise InputError(f"plan.policy: there is no '{name}'; use {', '.join(_BUILT_IN)} or python:FILE:NAME")
    kind = load_callable(address, "policy", "class")
    if not (isinstance(kind, type) and issubclass(kind, Policy)):
        raise InputError(f"{name} must be a subclass of maoi.agent.policy.Policy")

    def make(settings: Settings, calibration: Calibration) -> Policy:
        with Blame(name, "__init__"):
            return kind(settings, calibration)

    return make
