"""Rectangles, in pixels or in shares of a picture. They may reach past its edges."""

from collections.abc import Iterator

Shape = tuple[int, ...]  # height and width


class Rect:
    """Never changed. Its measures are worked out once and without `max`, as each frame needs hundreds."""

    __slots__ = ("area", "bottom", "centre", "height", "left", "right", "size", "top", "width")

    def __init__(self, left: float, top: float, right: float, bottom: float) -> None:
        self.left, self.top, self.right, self.bottom = left, top, right, bottom
        self.width = width = right - left if right > left else 0.0
        self.height = height = bottom - top if bottom > top else 0.0
        self.area = width * height
        self.size = (width if width > height else height) or 1.0
        self.centre = complex((left + right) / 2, (top + bottom) / 2)

    def __iter__(self) -> Iterator[float]:
        return iter((self.left, self.top, self.right, self.bottom))

    def moved(self, step: complex) -> "Rect":
        x, y = step.real, step.imag
        return Rect(self.left + x, self.top + y, self.right + x, self.bottom + y)

    def scaled(self, x: float, y: float) -> "Rect":
        return Rect(self.left * x, self.top * y, self.right * x, self.bottom * y)

    def grown(self, share: float, extra_px: float = 0.0) -> "Rect":
        x, y = share * self.width + extra_px, share * self.height + extra_px
        return Rect(self.left - x, self.top - y, self.right + x, self.bottom + y)

    def meets(self, other: "Rect") -> bool:
        return (
            self.left < other.right and other.left < self.right
            and self.top < other.bottom and other.top < self.bottom
        )  # fmt: skip

    def holds(self, other: "Rect", margin_px: float = 0.0) -> bool:
        return (
            self.left + margin_px <= other.left and other.right <= self.right - margin_px
            and self.top + margin_px <= other.top and other.bottom <= self.bottom - margin_px
        )  # fmt: skip

    def common(self, other: "Rect") -> "Rect":
        if other.holds(self):
            return self
        return Rect(
            max(self.left, other.left),
            max(self.top, other.top),
            min(self.right, other.right),
            min(self.bottom, other.bottom),
        )

    def joined(self, other: "Rect") -> "Rect":
        return Rect(
            min(self.left, other.left),
            min(self.top, other.top),
            max(self.right, other.right),
            max(self.bottom, other.bottom),
        )

    def share_in(self, other: "Rect") -> float:
        return self.common(other).area / (self.area or 1.0) if self.meets(other) else 0.0

    def nesting(self, other: "Rect") -> float:
        """Intersection over the smaller area: 1 for the boxes of a head and of the whole person."""
        return max(self.share_in(other), other.share_in(self))

    def overlap(self, other: "Rect") -> float:
        """Intersection over union."""
        common = self.common(other).area if self.meets(other) else 0.0
        return common and common / (self.area + other.area - common)

    def is_at_edge_of(self, whole: "Rect") -> bool:
        return not whole.holds(self, 2.0)

    @property
    def cells(self) -> tuple[slice, slice]:
        """An index for the part of an image that it covers."""
        left, top, right, bottom = self.left, self.top, self.right, self.bottom
        return (
            slice(int(top + 0.5) if top > 0 else 0, int(bottom + 0.5) if bottom > 0 else 0),
            slice(int(left + 0.5) if left > 0 else 0, int(right + 0.5) if right > 0 else 0),
        )
