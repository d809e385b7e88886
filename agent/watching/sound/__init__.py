"""Listening for spoken commands, and for taught phrases and sounds."""

from maoi.agent.watching.sound.bursts import Utterances, Words
from maoi.agent.watching.sound.listener import Listener
from maoi.agent.watching.sound.taught import TaughtSounds
from maoi.agent.watching.watcher import Watcher
from maoi.core.settings import Settings
from maoi.models.runtime.loading import Networks
from maoi.models.speech.whisper.encoder import load_encoder
from maoi.models.taught.sounds.sound_set import SoundSet
from maoi.models.taught.taught_set import load_sets


def sound_watcher(settings: Settings, networks: Networks) -> Watcher:
    """A network of words gets each word that stands alone, and one that spells gets whole utterances."""
    if not networks.identities["ds2"].trained:
        return Listener(None)
    vocabulary = _vocabulary(networks)
    return Listener(Words(), vocabulary) if vocabulary else Listener(Utterances())


def taught_sound_watcher(settings: Settings, networks: Networks) -> Watcher | None:
    """None unless `states.files` names a file of phrases or sounds."""
    sets = [one for one in load_sets(settings.states.files).values() if isinstance(one, SoundSet)]
    if not (sounds := [sound for one in sets for sound in one.classes]):
        return None
    load_encoder()  # now, so that no look waits for a download
    vocabulary = _vocabulary(networks)
    labels = dict.fromkeys(sound.label for sound in sounds if sound.label not in vocabulary)
    # Beside a network that spells, the commands are no fixed list.
    return Listener(TaughtSounds(sounds), tuple(labels) if vocabulary else ())


def _vocabulary(networks: Networks) -> tuple[str, ...]:
    return getattr(networks.network("ds2"), "vocabulary", None) or ()
