"""The two ends of offloading: the agent's [edge] table and the server's [server] table."""

from typing import Literal
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from maoi.core.types.schema import Typed


class EdgeSettings(Typed):
    url: str | None = Field(None, description="The server's address")
    token_file: str | None = Field(None, description="Holds the server's token")
    ca_file: str | None = Field(None, description="Trust this authority instead of the system's")
    deadline_s: float = Field(
        2.0, gt=0, le=3600, description="An offloaded job with no answer by then is computed locally"
    )
    max_backoff_s: float = Field(
        10.0, ge=0.1, le=3600, description="The longest pause before a failing server is tried again"
    )
    probe_interval_s: float = Field(
        15.0, ge=0.1, le=86_400, description="The time between measurements of an unused link"
    )
    allow_other_models: bool = Field(False, description="Use the server's networks whatever their weights")
    lossless: bool = Field(False, description="Send PNG, FLAC and 32-bit signals")
    jpeg_quality: int = Field(85, ge=1, le=100, description="The quality of the picture that is sent")
    audio_codec: Literal["opus", "flac"] = Field("opus", description="FLAC takes less CPU and more air time")
    opus_bps: int = Field(32_000, ge=6000, le=256_000, description="The bit rate of the sound that is sent")

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        url = url.strip() if "://" in url else f"http://{url.strip()}"
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        if not usable or not url.isprintable() or " " in url:
            raise ValueError("expected an address such as http://host:8000 or https://host:8000")
        if "@" in url or parts.query or parts.fragment:
            raise ValueError("takes no password or query; put the token in MAOI_TOKEN or edge.token_file")
        return url.rstrip("/")


class ServerSettings(Typed):
    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on")
    port: int = Field(8000, ge=0, le=65_535, description="0 picks a free port")
    token_file: str | None = Field(None, description="Holds the token")
    no_token: bool = Field(False, description="Listen beyond loopback without a token")
    tls_cert: str | None = Field(None, description="A PEM certificate chain, which turns HTTPS on")
    tls_key: str | None = Field(None, description="Its private key, if that is a separate file")
    ray: str | None = Field(None, description="A Ray cluster to run the networks on: `HOST:PORT` or `auto`")
    replicas: int = Field(2, ge=1, le=1024, description="Copies of the networks on that cluster")
    replica_cpus: float = Field(1.0, ge=0, le=256, description="CPUs reserved for each replica")
    replica_gpus: float = Field(0.0, ge=0, le=1, description="The share of a GPU reserved for each")
    max_queue: int = Field(
        16, ge=0, le=10_000, description="Requests that may wait. The stalest is refused first"
    )
    max_wait_s: float = Field(10.0, gt=0, le=3600, description="The longest upload, and the longest wait")
    max_body_bytes: int = Field(8_000_000, ge=1000, description="The largest request, also once decompressed")
    max_pixels: int = Field(16_000_000, ge=1, le=80_000_000, description="The largest picture")
    max_audio_s: float = Field(30.0, gt=0, le=3600, description="The longest sound")
    max_points: int = Field(100_000, ge=1, description="The most rows of a signal")
    max_agents: int = Field(1000, ge=1, description="The most nodes in the joint plan. Others plan alone")
    first_release_nodes: bool = Field(
        True, description="Also load the networks that nodes of earlier releases need"
    )
    taught_sounds: bool = Field(False, description="Also load the encoder for taught sounds (151 MB)")
    expiry_s: float = Field(
        30.0, ge=0.5, le=86_400, description="A node that is silent for this long is dropped"
    )

    @model_validator(mode="after")
    def _check_tls(self) -> "ServerSettings":
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self
