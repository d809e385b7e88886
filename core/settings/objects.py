"""Which objects the camera tells of, and where."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from maoi.core.types.schema import Typed

MAX_CLASSES, MAX_POLYGONS, MAX_POINTS, MAX_NAME_CHARS = 100, 16, 64, 64
_MIN_AREA = 1e-4  # of the picture

Point = tuple[float, float]


def _points(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not all(
        isinstance(point, list | tuple) and len(point) == 2 for point in given
    ):
        raise ValueError("a polygon is a list of [x, y] points, such as [[0, 0.5], [1, 0.5], [1, 1], [0, 1]]")
    if not 3 <= len(given) <= MAX_POINTS:
        raise ValueError(f"a polygon has 3 to {MAX_POINTS} points, and this has {len(given)}")
    return given


def _turn(a: Point, b: Point, c: Point) -> float:
    """Twice the triangle's area, with the sign of its direction."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _enclosing(points: tuple[Point, ...]) -> tuple[Point, ...]:
    for x, y in points:
        if not (0 <= x <= 1 and 0 <= y <= 1):
            raise ValueError(
                f"[{x:g}, {y:g}] is outside the picture: x and y are shares of its width and height, "
                "from 0 to 1, not pixels"
            )
    sides = list(zip(points, points[1:] + points[:1], strict=True))
    for index, (a, b) in enumerate(sides):
        for c, d in sides[:index]:
            if _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0:
                raise ValueError("the polygon's sides cross: list its points in order around it")
    if abs(sum(_turn(points[0], a, b) for a, b in sides)) / 2 < _MIN_AREA:
        raise ValueError(f"the polygon must enclose at least {_MIN_AREA:.2%} of the picture")
    return points


Polygon = Annotated[tuple[Point, ...], BeforeValidator(_points), AfterValidator(_enclosing)]


def _check_name(name: str) -> None:
    if not (0 < len(name) <= MAX_NAME_CHARS and name.isprintable() and name == name.strip()):
        raise ValueError(
            f"{name[:MAX_NAME_CHARS]!r} is no name: use 1 to {MAX_NAME_CHARS} printable characters, "
            "with no space at either end"
        )


class ObjectSettings(Typed):
    classes: tuple[str, ...] = Field(
        ("person", "bicycle", "car", "motorcycle", "bus", "truck", "cat", "dog"),
        description=f"The detector's classes that give events. At most {MAX_CLASSES}",
    )
    masks: tuple[Polygon, ...] = Field(
        (),
        description="Polygons in which motion and objects are ignored, as lists of [x, y] in 0..1. "
        f"At most {MAX_POLYGONS}",
    )
    zones: dict[str, Polygon] = Field(
        {}, description=f"Polygons by name. Entering one is an event of its own. At most {MAX_POLYGONS}"
    )

    @field_validator("classes", mode="before")
    @classmethod
    def _split_text(cls, given: Any) -> Any:
        """For `--set objects.classes=person,dog`."""
        return [name.strip() for name in given.split(",")] if isinstance(given, str) else given

    @field_validator("classes")
    @classmethod
    def _check_classes(cls, classes: tuple[str, ...]) -> tuple[str, ...]:
        if len(classes) > MAX_CLASSES:
            raise ValueError(f"there are {len(classes)}, and the limit is {MAX_CLASSES}")
        for name in classes:
            _check_name(name)
        return tuple(dict.fromkeys(classes))

    @field_validator("masks", "zones", mode="before")
    @classmethod
    def _check_count(cls, given: Any) -> Any:
        if isinstance(given, list | tuple | dict) and len(given) > MAX_POLYGONS:
            raise ValueError(f"there are {len(given)} polygons, and the limit is {MAX_POLYGONS}")
        return given

    @field_validator("zones")
    @classmethod
    def _check_zone_names(cls, zones: dict[str, Polygon]) -> dict[str, Polygon]:
        for name in zones:
            _check_name(name)
        return zones
