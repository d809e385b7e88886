"""Recordings, recognised by their content and streamed."""

from maoi.agent.sensors.files.audio import AudioFile, open_audio
from maoi.agent.sensors.files.frame_sequence import VideoFile, open_video
from maoi.agent.sensors.files.kinds import modality_of
from maoi.agent.sensors.files.signal import SignalFile, open_signal

__all__ = ["AudioFile", "SignalFile", "VideoFile", "modality_of", "open_audio", "open_signal", "open_video"]
