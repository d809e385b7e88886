"""Listening for spoken commands."""

from maoi.agent.watching.sound.bursts import Utterances, Words
from maoi.agent.watching.sound.listener import Listener
from maoi.agent.watching.watcher import Watcher
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks


def sound_watcher(settings: Settings, networks: Networks) -> Watcher:
    """A network of words gets each word that stands alone, and one that spells gets whole utterances."""
    if not networks.identities["ds2"].trained:
        return Listener(None)
    vocabulary = getattr(networks.network("ds2"), "vocabulary", None)
    return Listener(Words(), vocabulary) if vocabulary else Listener(Utterances())
