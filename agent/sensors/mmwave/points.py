"""The points and tracks of TI's demo firmwares. A decoder raises ValueError for an impossible payload."""

import struct
from typing import NamedTuple

import numpy as np

from maoi.core.types.samples import Floats

_FIXED_POINT = np.dtype([("range", "<u2"), ("doppler", "<i2"), ("peak", "<u2"), ("xyz", "<i2", 3)])
_SPHERICAL = np.dtype(
    [("elevation", "i1"), ("azimuth", "i1"), ("doppler", "<i2"), ("range", "<u2"), ("snr", "<u2")]
)
_COMPRESSED = np.dtype([("xyz", "<i2", 3), ("doppler", "<i2"), ("snr", "u1"), ("noise", "u1")])
_SCALES_BYTES = 20
_MAX_FRACTION_BITS = 15
_TRACK_FLOATS = 28  # an id, place, velocity and acceleration, then the filter's own state


class Cloud(NamedTuple):
    points: Floats
    snr: Floats | None = None  # as a ratio


def float_points(payload: bytes) -> Cloud:
    """TLV 1 from SDK 3 on: x, y, z and velocity as they are."""
    return Cloud(np.frombuffer(payload, "<f4").reshape(-1, 4))


def side_info_snr(payload: bytes) -> Floats:
    """TLV 7, which goes with TLV 1 or 1000: each point's SNR and noise, in tenths of a decibel."""
    return _ratio(np.frombuffer(payload, "<i2")[::2] / 10)


def fixed_points(payload: bytes, doppler_step_m_per_s: float | None) -> Cloud:
    """TLV 1 before SDK 3. Velocity is left out unless the size of a Doppler bin is known."""
    points = np.frombuffer(payload, _FIXED_POINT, offset=4)
    count, fraction_bits = struct.unpack_from("<2H", payload)
    if count != len(points) or fraction_bits > _MAX_FRACTION_BITS:
        raise ValueError("the point count or Q format does not fit the payload")
    columns = [points["xyz"] / 2**fraction_bits]
    if doppler_step_m_per_s is not None:
        columns.append(points["doppler"] * doppler_step_m_per_s)
    return Cloud(np.column_stack(columns))


def float_spherical_points(payload: bytes) -> Cloud:
    """TLV 1000: range, azimuth, elevation and velocity."""
    return Cloud(_cartesian(*np.frombuffer(payload, "<f4").reshape(-1, 4).T))


def spherical_points(payload: bytes) -> Cloud:
    """TLV 1020, from the people-tracking firmware."""
    points = np.frombuffer(payload, _SPHERICAL, offset=_SCALES_BYTES)
    scales = struct.unpack_from("<5f", payload)
    elevation, azimuth, doppler, distance, snr = (
        points[name] * scale for name, scale in zip(_SPHERICAL.names or (), scales, strict=True)
    )
    return Cloud(_cartesian(distance, azimuth, elevation, doppler), snr)


def compressed_points(payload: bytes) -> Cloud:
    """TLV 301, from the low-power xWRL parts."""
    points = np.frombuffer(payload, _COMPRESSED, offset=_SCALES_BYTES)
    position_m, doppler_m_per_s, snr_db = struct.unpack_from("<3f", payload)
    columns = [points["xyz"] * position_m, points["doppler"] * doppler_m_per_s]
    return Cloud(np.column_stack(columns), _ratio(points["snr"] * snr_db))


def track_points(payload: bytes) -> Floats | None:
    """TLV 1010 or 308: each track's place and radial velocity. None for another tracker's shorter records."""
    if len(payload) % (4 * _TRACK_FLOATS):
        return None
    tracks = np.frombuffer(payload, "<f4").reshape(-1, _TRACK_FLOATS)
    places, velocities = tracks[:, 1:4], tracks[:, 4:7]
    radial = (places * velocities).sum(axis=1) / np.linalg.norm(places, axis=1).clip(1e-3)
    return np.column_stack([places, radial])


def _cartesian(distance: Floats, azimuth: Floats, elevation: Floats, doppler: Floats) -> Floats:
    level = distance * np.cos(elevation)
    columns = level * np.sin(azimuth), level * np.cos(azimuth), distance * np.sin(elevation)
    return np.column_stack([*columns, doppler])


def _ratio(decibels: np.ndarray) -> Floats:
    return 10 ** (decibels / 10)
