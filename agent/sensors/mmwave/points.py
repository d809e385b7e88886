"""The point clouds of TI's demo firmwares. Each decoder raises ValueError for an impossible payload."""

import struct

import numpy as np

from maoi.core.types.samples import Floats

_FIXED_POINT = np.dtype([("range", "<u2"), ("doppler", "<i2"), ("peak", "<u2"), ("xyz", "<i2", 3)])
_SPHERICAL = np.dtype(
    [("elevation", "i1"), ("azimuth", "i1"), ("doppler", "<i2"), ("range", "<u2"), ("snr", "<u2")]
)
_COMPRESSED = np.dtype([("xyz", "<i2", 3), ("doppler", "<i2"), ("snr", "u1"), ("noise", "u1")])
_SCALES_BYTES = 20
_MAX_FRACTION_BITS = 15


def float_points(payload: bytes) -> Floats:
    """TLV 1 from SDK 3 on: x, y, z and velocity as they are."""
    return np.frombuffer(payload, "<f4").reshape(-1, 4).astype(np.float32)


def fixed_points(payload: bytes, doppler_step_m_per_s: float | None) -> Floats:
    """TLV 1 before SDK 3. Velocity is left out unless the size of a Doppler bin is known."""
    points = np.frombuffer(payload, _FIXED_POINT, offset=4)
    count, fraction_bits = struct.unpack_from("<2H", payload)
    if count != len(points) or fraction_bits > _MAX_FRACTION_BITS:
        raise ValueError("the point count or Q format does not fit the payload")
    columns = [points["xyz"] / 2**fraction_bits]
    if doppler_step_m_per_s is not None:
        columns.append(points["doppler"] * doppler_step_m_per_s)
    return np.column_stack(columns).astype(np.float32)


def spherical_points(payload: bytes) -> Floats:
    """TLV 1020, from the people-tracking firmware."""
    points = np.frombuffer(payload, _SPHERICAL, offset=_SCALES_BYTES)
    elevation_rad, azimuth_rad, doppler_m_per_s, range_m = struct.unpack_from("<4f", payload)
    elevation, azimuth = points["elevation"] * elevation_rad, points["azimuth"] * azimuth_rad
    distance = points["range"] * range_m
    level = distance * np.cos(elevation)
    columns = level * np.sin(azimuth), level * np.cos(azimuth), distance * np.sin(elevation)
    return np.column_stack([*columns, points["doppler"] * doppler_m_per_s]).astype(np.float32)


def compressed_points(payload: bytes) -> Floats:
    """TLV 301, from the low-power xWRL parts."""
    points = np.frombuffer(payload, _COMPRESSED, offset=_SCALES_BYTES)
    position_m, doppler_m_per_s = struct.unpack_from("<2f", payload)
    return np.column_stack([points["xyz"] * position_m, points["doppler"] * doppler_m_per_s]).astype(
        np.float32
    )
