"""Listening for spoken commands."""

from maoi.agent.watching.sound.bursts import Utterances, Words
from maoi.agent.watching.sound.listener import Listener
from maoi.agent.watching.watcher import Watcher
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks


def sound_watcher(settings: Settings, networks: Networks) -> Watcher:
    """A network of words gets each word that stands alone, and one that spells gets whole utterances."""
    identity = networks.identities.get("ds2")
    if identity is None or not identity.trained:
        return Listener(None)
    return Listener(Words() if getattr(networks._networks["ds2"], "vocabulary", None) else Utterances())
