"""A node's topics. A `camera` is the name of one other than the first, which keeps the short topics."""

import hashlib
import re

from maoi.core.errors import InputError
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Count, EventKind, Scene
from maoi.core.types.records import OutputRecord, Record

_MAX_PREFIX_CHARACTERS = 200


def node_id(name: str) -> str:
    """The name in characters that topics and Home Assistant both take. Different names stay different."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", name)
    if plain == name:
        return name
    digest = hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
    return f"{plain.strip('-')[:40] or 'node'}-{digest}"


class Topics:
    def __init__(self, name: str, settings: OutputSettings) -> None:
        self.node = node_id(name)
        self._base = f"{_checked(settings.mqtt_prefix, 'mqtt_prefix')}/{self.node}"
        self._discovery = _checked(settings.home_assistant_prefix, "home_assistant_prefix")
        self.status, self.updates = f"{self._base}/status", f"{self._base}/update"
        self._scene = f"{self._base}/now/"
        self.whole_scene, self.all_pictures = f"{self._scene}#", f"{self._base}/picture/#"
        self.home_assistant_status = f"{self._discovery}/status"

    def of(self, record: Record) -> str:
        return f"{self._base}/{record.modality if isinstance(record, OutputRecord) else record.type}"

    def events(self, kind: EventKind) -> str:
        return f"{self._base}/event/{kind}"

    def count(self, count: Count, camera: str | None) -> str:
        return f"{self._scene_of(camera)}count/{node_id(count.label)}{_level(count.zone)}"

    def state(self, taught_set: str, camera: str | None) -> str:
        return f"{self._scene_of(camera)}state/{node_id(taught_set)}"

    def presence(self, zone: str | None) -> str:
        return f"{self._scene}presence{_level(zone)}"

    def picture(self, camera: str | None) -> str:
        return f"{self._base}/picture{_level(camera)}"

    def of_scene(self, scene: Scene, camera: str | None, *, has_presence: bool) -> dict[str, object]:
        """Each of its values, by topic."""
        values: dict[str, object] = {self.count(count, camera): count.count for count in scene.counts}
        values |= {self.state(name, camera): state for name, state in scene.states.items()}
        if has_presence and camera is None:
            values[self.presence(None)] = scene.present
            values |= {self.presence(zone): present for zone, present in scene.present_in.items()}
        return values

    def _scene_of(self, camera: str | None) -> str:
        return self._scene if camera is None else f"{self._scene}camera/{node_id(camera)}/"

    def is_of_scene(self, topic: str) -> bool:
        return topic.startswith(self._scene)

    def below_scene(self, topic: str) -> str:
        return topic.removeprefix(self._scene)

    def config(self, platform: str, key: str) -> str:
        return f"{self._discovery}/{platform}/maoi_{self.node}/{key}/config"


def _level(name: str | None) -> str:
    return "" if name is None else f"/{node_id(name)}"


def _checked(prefix: str, setting: str) -> str:
    prefix = prefix.rstrip("/")
    if not (0 < len(prefix) <= _MAX_PREFIX_CHARACTERS and prefix.isprintable()) or re.search(
        r"[+#]|^\$", prefix
    ):
        raise InputError(
            f"outputs.{setting} must be 1 to {_MAX_PREFIX_CHARACTERS} printable characters, "
            "without + or #, and not start with $"
        )
    return prefix
