import io

import av
import numpy as np

from maoi import sample_data
from maoi.core.media import open_media


def test_tags_that_are_not_utf8_do_not_stop_a_file_from_opening():
    file = io.BytesIO()
    with av.open(file, "w", format="matroska") as container:
        stream = container.add_stream("pcm_s16le", rate=8000, layout="mono")
        container.metadata["title"] = stream.metadata["title"] = "cafXX"
        frame = av.AudioFrame.from_ndarray(np.zeros((1, 800), np.int16), format="s16", layout="mono")
        frame.sample_rate = 8000
        container.mux(stream.encode(frame))
    with open_media(io.BytesIO(file.getvalue().replace(b"cafXX", b"caf\xe9\xff"))) as container:
        assert container.metadata["title"].startswith("caf")
        assert sum(frame.samples for frame in container.decode(audio=0)) == 800


def test_an_option_for_another_format_passes_in_silence(recwarn):
    with open_media(str(sample_data.CAMERA), container_options={"pattern_type": "none"}) as container:
        assert container.streams.video
    assert not recwarn.list
