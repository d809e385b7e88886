"""Networks that compute each answer once. Runs that are compared see many of the same samples."""

import hashlib
import weakref
from collections import OrderedDict
from dataclasses import fields
from typing import Any

import numpy as np

from maoi.core.types.names import NetworkName
from maoi.core.types.samples import Sample
from maoi.models.runtime.loading import Networks

_MAX_ANSWERS = 10_000  # for each network
_NO_INPUTS = ("start_s", "points", "sequel")  # the fields of a sample that no network reads


def cached(networks: Networks) -> Networks:
    digests = _Digests()
    return Networks(
        {name: _Cached(networks, name, digests) for name in networks.identities}, networks.identities
    )


class _Digests:
    """Hashing a frame takes as long as the rest of a tick, so that of a read-only array is remembered."""

    def __init__(self) -> None:
        self._known: dict[int, bytes] = {}

    def of(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        if (digest := self._known.get(id(value))) is None:
            digest = hashlib.sha1(np.ascontiguousarray(value).tobytes(), usedforsecurity=False).digest()
            if not value.flags.writeable:
                self._known[id(value)] = digest
                weakref.finalize(value, self._known.pop, id(value))
        return value.shape, digest


class _Cached:
    def __init__(self, networks: Networks, name: NetworkName, digests: _Digests) -> None:
        self._networks, self._name, self._digests = networks, name, digests
        self._answers: OrderedDict[tuple[Any, ...], Any] = OrderedDict()

    def __call__(self, sample: Sample) -> Any:
        content = (getattr(sample, field.name) for field in fields(sample) if field.name not in _NO_INPUTS)
        key = (type(sample), *map(self._digests.of, content))
        if key not in self._answers:
            self._answers[key] = self._networks.run(self._name, sample)
            if len(self._answers) > _MAX_ANSWERS:
                self._answers.popitem(last=False)
        self._answers.move_to_end(key)
        return self._answers[key]

    def __getattr__(self, name: str) -> Any:
        """Its size law, its labels and whatever else describes it."""
        return getattr(self._networks.network(self._name), name)
