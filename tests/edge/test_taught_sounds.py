"""Looks for taught phrases and sounds, at a server that has the encoder and at one that has not."""

from pathlib import Path

import pytest

from maoi.edge.client.interface import EdgeUnavailable
from maoi.models.speech.whisper.encoder import FramesWanted, describe
from maoi.models.taught.sounds.sound_set import matches
from maoi.models.taught.taught_set import load_set
from support.services.server import Server
from support.taught_sounds import recording

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.mark.full
def test_a_phrase_is_found_in_the_servers_frames_as_in_the_nodes(connect, server):
    sound, taught = (
        FramesWanted(recording("ten of clubs", 3), 0.0),
        load_set(FORMATS / "taught-sounds-v1.json"),
    )
    with pytest.raises(EdgeUnavailable, match="does not run"):
        connect(server.url).look("ds2", sound)
    with Server("--set=server.taught_sounds=true", "--set=server.first_release_nodes=false") as able:
        frames = connect(able.url).look("ds2", sound).output_of("ds2").frames
    (there,), (here,) = (matches(taught.classes, one) for one in (frames, describe(sound.samples)))
    assert there.sound.label == "ten of clubs"
    assert there.score == pytest.approx(here.score, abs=0.1)
