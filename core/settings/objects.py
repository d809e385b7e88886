"""Which objects the camera tells of, and where."""

from pydantic import Field

from maoi.core.types.schema import Typed

Polygon = tuple[tuple[float, float], ...]


class ObjectSettings(Typed):
    classes: tuple[str, ...] = Field(
        ("person", "bicycle", "car", "motorcycle", "bus", "truck", "cat", "dog"),
        description="The detector's classes that give events",
    )
    masks: tuple[Polygon, ...] = Field((), description="Polygons to ignore, as lists of [x, y] in 0..1")
    zones: dict[str, Polygon] = Field({}, description="Named polygons. Entering one is an event of its own")
