"""Rectangles in the pixels of the motion picture. They may reach past its edges."""

from typing import NamedTuple

Shape = tuple[int, ...]  # height and width


class Rect(NamedTuple):
    left: float
    top: float
    right: float
    bottom: float

    @property
    def width(self) -> float:
        return self.right - self.left if self.right > self.left else 0.0

    @property
    def height(self) -> float:
        return self.bottom - self.top if self.bottom > self.top else 0.0

    @property
    def area(self) -> float:
        return self.width * self.height

    @property
    def size(self) -> float:
        return max(self.width, self.height, 1.0)

    @property
    def centre(self) -> complex:
        return complex(self.left + self.right, self.top + self.bottom) / 2

    def moved(self, step: complex) -> "Rect":
        x, y = step.real, step.imag
        return Rect(self.left + x, self.top + y, self.right + x, self.bottom + y)

    def grown(self, share: float, extra_px: float = 0.0) -> "Rect":
        x, y = share * self.width + extra_px, share * self.height + extra_px
        return Rect(self.left - x, self.top - y, self.right + x, self.bottom + y)

    def common(self, other: "Rect") -> "Rect":
        (a, b, c, d), (e, f, g, h) = self, other
        return Rect(a if a > e else e, b if b > f else f, c if c < g else g, d if d < h else h)

    def joined(self, other: "Rect") -> "Rect":
        return Rect(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def share_in(self, other: "Rect") -> float:
        left, top, right, bottom = self
        if left >= other.right or right <= other.left or top >= other.bottom or bottom <= other.top:
            return 0.0
        return self.common(other).area / (self.area or 1.0)

    def overlap(self, other: "Rect") -> float:
        """Intersection over union."""
        common = self.share_in(other) * self.area
        return common and common / (self.area + other.area - common)

    def within(self, shape: Shape) -> "Rect":
        return self.common(Rect(0, 0, shape[1], shape[0]))

    def is_at_edge(self, shape: Shape, margin_px: float = 2.0) -> bool:
        return min(self.left, self.top, shape[1] - self.right, shape[0] - self.bottom) < margin_px

    @property
    def cells(self) -> tuple[slice, slice]:
        """An index for the part of an image that it covers."""
        left, top, right, bottom = self
        return (
            slice(int(top + 0.5) if top > 0 else 0, int(bottom + 0.5) if bottom > 0 else 0),
            slice(int(left + 0.5) if left > 0 else 0, int(right + 0.5) if right > 0 else 0),
        )
