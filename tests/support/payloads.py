"""Updates to offload, and the way back from a request to the networks' samples."""

import functools
import itertools

import av

from maoi import sample_data
from maoi.core.settings.edge import ServerSettings
from maoi.core.types.samples import ImageSample, Update
from maoi.edge.server.inputs import check_inputs, decode
from maoi.edge.wire.protocol import pack, unpack
from maoi.profiling.measure.inputs import radar_window, speech_window


@functools.cache
def sample_update(seq=0):
    """From the sample clips, with made-up radar frames."""
    with av.open(str(sample_data.CAMERA)) as video:
        frame = next(itertools.islice(video.decode(video=0), 5 * seq, None)).to_ndarray(format="rgb24")
    return Update(seq, 0.0, ImageSample(frame, 0.0), speech_window(2.0, seq), radar_window(30, 10.0, seq))


def request_for(payload, **parameters):
    return pack({"parameters": payload.parameters | parameters}, "inputs", payload.tensors)


def received(body, headers, **limits):
    envelope, tensors = unpack(body, headers, "inputs")
    return dict(decode(tensors, check_inputs(tensors, envelope.parameters), ServerSettings(**limits)))


def round_trip(payload, **limits):
    request = request_for(payload)
    return received(request.body, request.headers, **limits)
