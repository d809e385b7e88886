"""A network camera's address: who gets the password, and what FFmpeg is told."""

import ipaddress
import re
from urllib.parse import quote, urlsplit

from maoi.core.errors import InputError
from maoi.core.redact import redact

_HOST = r"(?P<host>\[[^\]]*\]|[^:@/?#]*)(?P<port>:\d+)?"
_AT_IN_QUERY = re.compile(rf"{_HOST}(?P<path>/[^@?]*)?\?(?:[^@]*&)?(?P<key>[^@&=]*)=[^@]*@")
_LOGIN_KEY = re.compile(r".*(user|usr|login|mail|account|pass|pwd).*", re.IGNORECASE)
# Either of two parts could be the host, and the wrong one would be sent the password.
_AMBIGUOUS = re.compile(rf"{_HOST}[/?].*@|.*@.*[/?#].*@")
_ESCAPE = re.compile(r"%[0-9A-Fa-f]{2}")


def escaped(url: str) -> str:
    """`url` with its login escaped. People paste passwords that hold "@", "/" or "#" as they are."""
    scheme, _, address = url.strip().partition("://")
    login, at, rest = address.rpartition("@")
    if at and not _is_at_in_query(address):
        if _AMBIGUOUS.match(address):
            raise InputError(
                f"cannot tell the host from the password in a {scheme}:// URL: in a password, path or query "
                "write @ as %40, and in a password / as %2F, ? as %3F and # as %23"
            )
        login = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", login)
        address = f"{quote(login, safe=':%')}@{rest}"
    return f"{scheme.lower()}://{address}"


def _is_at_in_query(address: str) -> bool:
    """`admin:12?k=v@cam` reads as host, port and query just as well as user, password and host."""
    if not (found := _AT_IN_QUERY.match(address)):
        return False
    if not found["port"] or found["host"] == "localhost":
        return True
    try:
        ipaddress.ip_address(found["host"].strip("[]"))
    except ValueError:
        return bool(found["path"] and _LOGIN_KEY.fullmatch(found["key"]))
    return True


class Address:
    def __init__(self, url: str) -> None:
        self.shown = redact(url)
        self.has_secret = self.shown != url
        self._url = escaped(url)
        try:
            parts = urlsplit(self._url)
            is_complete = bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_complete = False
        if not is_complete:
            raise InputError(f"{self.shown} needs a host, and a port from 1 to 65535 if it has one")
        self.scheme, self.host = parts.scheme, parts.netloc.rpartition("@")[2]
        self.host = re.sub(r":\d*$", "", self.host).strip("[]")  # in its own case, as FFmpeg compares it
        self._has_escape = bool(parts.password and _ESCAPE.search(url.rpartition("@")[0]))

    @property
    def for_ffmpeg(self) -> str:
        """FFmpeg takes an address that ends in .jpg for a file, with any "%40d" in it as a frame number.

        An empty fragment hides the ending, and is not sent.
        """
        return f"{self._url}#" if self.scheme.startswith("http") else self._url

    @property
    def login_advice(self) -> str:
        advice = "check the user name and password in the URL"
        return f"{advice}, where a % that is part of them is written %25" if self._has_escape else advice
