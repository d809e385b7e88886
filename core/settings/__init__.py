"""All settings, a file for each table of the TOML file."""

import socket
from typing import Literal

from pydantic import Field

from maoi.core.settings.cameras import Cameras
from maoi.core.settings.edge import EdgeSettings, ServerSettings
from maoi.core.settings.features import FeatureSettings
from maoi.core.settings.models import ModelSettings
from maoi.core.settings.objects import ObjectSettings
from maoi.core.settings.outputs import OutputSettings
from maoi.core.settings.plan import PlanSettings
from maoi.core.settings.power import PowerSettings
from maoi.core.settings.presence import PresenceSettings
from maoi.core.settings.sensors import SensorSettings
from maoi.core.settings.states import StateSettings
from maoi.core.settings.watch import WatchSettings
from maoi.core.types.schema import Typed

__all__ = ["Settings"]


class Settings(Typed):
    version: Literal[1] = 1
    name: str = Field(default_factory=socket.gethostname, min_length=1, max_length=128)
    sensors: SensorSettings = SensorSettings()
    watch: WatchSettings = WatchSettings()
    objects: ObjectSettings = ObjectSettings()
    presence: PresenceSettings = PresenceSettings()
    cameras: Cameras = Field(
        {}, description="Up to 8 cameras by name: `source`, `rotate` and the keys of `[objects]`"
    )
    states: StateSettings = StateSettings()
    features: FeatureSettings = FeatureSettings()
    models: ModelSettings = ModelSettings()
    plan: PlanSettings = PlanSettings()
    power: PowerSettings = PowerSettings()
    edge: EdgeSettings = EdgeSettings()
    server: ServerSettings = ServerSettings()
    outputs: OutputSettings = OutputSettings()
