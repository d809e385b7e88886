"""Where the results go."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from maoi.core.settings.alerts import MAX_RULES, AlertRule
from maoi.core.types.schema import Typed


@dataclass(frozen=True)
class TurnsOn:
    """Marks the setting that starts an output, and names its module within `agent/outputs`."""

    module: str


class OutputSettings(Typed):
    out: Annotated[str | None, TurnsOn("runlog.writer")] = Field(
        None, min_length=1, description="The folder for run logs"
    )
    pictures: bool = Field(False, description="Keep a picture of each event there")
    log_max_mb: float = Field(2000.0, ge=0.1, le=1e15, description="The most that logs and pictures may take")
    log_sync_s: float = Field(1.0, ge=0, le=3600, description="The least time between flushes to disk")

    web: Annotated[bool, TurnsOn("live.sink")] = Field(False, description="Serve the live page")
    web_port: int = Field(8080, ge=0, le=65_535, description="Its port. 0 picks a free one")
    host: str = Field("127.0.0.1", min_length=1, description="The address of the live page and the metrics")
    token_file: str | None = Field(None, description="Holds their token")
    no_token: bool = Field(False, description="Serve them beyond loopback without a token")

    mqtt: Annotated[str | None, TurnsOn("mqtt.publisher")] = Field(
        None, description="The broker, as `mqtt://[user@]host[:port]`, or `mqtts://` for TLS"
    )
    mqtt_password_file: str | None = Field(
        None, description="Holds the broker's password, in place of the URL's"
    )
    mqtt_ca_file: str | None = Field(None, description="Trust this authority instead of the system's")
    mqtt_cert_file: str | None = Field(None, description="A client certificate")
    mqtt_key_file: str | None = Field(None, description="Its private key, if that is a separate file")
    mqtt_prefix: str = Field("maoi", description="The start of every topic")
    mqtt_pictures: bool | None = Field(
        None, description="Send the last event's picture. Default: as `pictures`"
    )
    home_assistant: bool = Field(True, description="Announce the node's sensors to Home Assistant")
    home_assistant_prefix: str = Field("homeassistant", description="Home Assistant's discovery prefix")

    alerts: Annotated[tuple[AlertRule, ...], TurnsOn("alerts.sink")] = Field(
        (), max_length=MAX_RULES, description="Rules that send events to a webhook or a phone"
    )

    metrics_port: Annotated[int | None, TurnsOn("metrics")] = Field(
        None, ge=0, le=65_535, description="Serve Prometheus metrics on this port. 0 picks a free one"
    )
