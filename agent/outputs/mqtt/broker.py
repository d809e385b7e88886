"""Where the broker is and how to log in, read from the settings."""

import os
import re
import ssl
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from maoi.core.errors import InputError
from maoi.core.files import user_path
from maoi.core.settings.outputs import OutputSettings
from maoi.core.text import read_text

_PORTS = {"mqtt": 1883, "tcp": 1883, "mqtts": 8883, "ssl": 8883}
_TLS_SCHEMES = ("mqtts", "ssl")
_FORM = "outputs.mqtt must look like mqtt://[user[:password]@]host[:port], or mqtts:// for TLS"
# OpenSSL's complaints about a certificate's form: "invalid CA certificate", and those of X509_STRICT.
_STRICT_CODES = range(78, 95)
_STRICT_ADVICE = (
    "Python 3.13 and later check certificates strictly. Issue the authority's certificate again, from the "
    "same key and with a keyUsage extension: docs/outputs.md has the commands"
)


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    user: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def broker_of(url: str, settings: OutputSettings) -> Broker:
    """No error repeats the URL, which may hold a password."""
    scheme, rest = url.strip().split("://", 1) if "://" in url else ("mqtt", url.strip())
    scheme = scheme.lower()
    # Split by hand: people paste passwords without escaping "@", "/" or "#".
    login, _, address = rest.rpartition("@")
    user, _, password = login.partition(":")
    try:
        parts = urlsplit(f"//{address}")
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(_FORM) from None
    if scheme not in _PORTS or port == 0 or not re.fullmatch(r"\S+", host):
        raise InputError(_FORM)
    if parts.path.strip("/") or parts.query or parts.fragment:
        raise InputError(f"{_FORM}; topics are set by outputs.mqtt_prefix")

    if settings.mqtt_password_file is not None:
        password = read_text(user_path(settings.mqtt_password_file)).strip("\n")
        if not password or "\n" in password:
            raise InputError(f"{settings.mqtt_password_file} must hold the password alone, on one line")
    else:
        password = unquote(password) or os.environ.get("MAOI_MQTT_PASSWORD", "")
    if password and not user:
        raise InputError("outputs.mqtt has a password but no user: write mqtt://user@host")
    tls = _tls_context(settings, scheme in _TLS_SCHEMES)
    return Broker(host, port or _PORTS[scheme], unquote(user) or None, password or None, tls)


def _tls_context(settings: OutputSettings, wanted: bool) -> ssl.SSLContext | None:
    files = (settings.mqtt_ca_file, settings.mqtt_cert_file, settings.mqtt_key_file)
    authority, certificate, key = (user_path(name) if name else None for name in files)
    if not wanted:
        if any(files):
            raise InputError(
                "certificate files are set for MQTT, but outputs.mqtt does not start with mqtts://"
            )
        return None
    if key and not certificate:
        raise InputError("outputs.mqtt_key_file needs outputs.mqtt_cert_file")
    try:
        context = ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"outputs.mqtt_ca_file: cannot use {authority}: {_file_fault(error)}") from None
    try:
        if certificate:
            # Without a password, OpenSSL would stop to ask for an encrypted key's on the terminal.
            context.load_cert_chain(certificate, key, password="")
    except OSError as error:
        pair = f"{certificate} with {key}" if key else certificate
        raise InputError(f"outputs.mqtt_cert_file: cannot use {pair}: {_file_fault(error)}") from None
    return context


def cause_of(error: OSError) -> str:
    """Why a connection could not be made."""
    if not isinstance(error, ssl.SSLCertVerificationError):
        return error.strerror or str(error)
    advice = _STRICT_ADVICE if error.verify_code in _STRICT_CODES else "see outputs.mqtt_ca_file"
    return f"its certificate is not trusted ({error.verify_message}); {advice}"


def _file_fault(error: OSError) -> str | None:
    if isinstance(error, ssl.SSLError):
        return "expected PEM certificates, and an unencrypted key that matches"
    return error.strerror
