"""The names of modalities, networks and places, as files and messages spell them."""

from typing import Literal

Modality = Literal["image", "audio", "signal"]
# Named for the paper's networks, whichever model fills the role: Whisper runs as "ds2".
NetworkName = Literal["resnet", "ds2", "tft", "detector"]
Place = Literal["local", "edge"]

MODALITIES: tuple[Modality, ...] = ("image", "audio", "signal")
NETWORKS: tuple[NetworkName, ...] = ("resnet", "ds2", "tft", "detector")
# A stream is one named sensor. These are the names of those that the user has not named.
STREAM_OF: dict[Modality, str] = {"image": "camera", "audio": "microphone", "signal": "radar"}
NETWORK_OF: dict[Modality, NetworkName] = {"image": "resnet", "audio": "ds2", "signal": "tft"}
