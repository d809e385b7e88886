"""A node's topics."""

import hashlib
import re

from maoi.core.errors import InputError
from maoi.core.settings.outputs import OutputSettings
from maoi.core.types.events import Count, EventKind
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
        self.presence, self.whole_scene = f"{self._scene}presence", f"{self._scene}#"

    def of(self, record: Record) -> str:
        return f"{self._base}/{record.modality if isinstance(record, OutputRecord) else record.type}"

    def events(self, kind: EventKind) -> str:
        return f"{self._base}/event/{kind}"

    def count(self, count: Count) -> str:
        zone = "" if count.zone is None else f"/{node_id(count.zone)}"
        return f"{self._scene}count/{node_id(count.label)}{zone}"

    def state(self, taught_set: str) -> str:
        return f"{self._scene}state/{node_id(taught_set)}"

    def is_of_scene(self, topic: str) -> bool:
        return topic.startswith(self._scene)

    def below_scene(self, topic: str) -> str:
        return topic.removeprefix(self._scene)

    def config(self, platform: str, key: str) -> str:
        return f"{self._discovery}/{platform}/maoi_{self.node}/{key}/config"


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
