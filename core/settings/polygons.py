"""Zones and masks: polygons that a person types, in a picture or on the floor."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

MAX_POLYGONS, MAX_POINTS, MAX_NAME_CHARS = 16, 64, 64
_MIN_PICTURE_SHARE = 1e-4
_MIN_FLOOR_M2, _FARTHEST_M = 0.04, 100

Point = tuple[float, float]


def check_name(name: str) -> None:
    if not (0 < len(name) <= MAX_NAME_CHARS and name.isprintable() and name == name.strip()):
        raise ValueError(
            f"{name[:MAX_NAME_CHARS]!r} is no name: use 1 to {MAX_NAME_CHARS} printable characters, "
            "with no space at either end"
        )


def few_polygons(given: Any) -> Any:
    if isinstance(given, list | tuple | dict) and len(given) > MAX_POLYGONS:
        raise ValueError(f"there are {len(given)} polygons, and the limit is {MAX_POLYGONS}")
    return given


def well_named(zones: dict[str, Any]) -> dict[str, Any]:
    for name in zones:
        check_name(name)
    return zones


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


def _area(points: tuple[Point, ...]) -> float:
    sides = list(zip(points, points[1:] + points[:1], strict=True))
    for index, (a, b) in enumerate(sides):
        for c, d in sides[:index]:
            if _turn(a, b, c) * _turn(a, b, d) < 0 and _turn(c, d, a) * _turn(c, d, b) < 0:
                raise ValueError("the polygon's sides cross: list its points in order around it")
    return abs(sum(_turn(points[0], a, b) for a, b in sides)) / 2


def _in_picture(points: tuple[Point, ...]) -> tuple[Point, ...]:
    for x, y in points:
        if not (0 <= x <= 1 and 0 <= y <= 1):
            raise ValueError(
                f"[{x:g}, {y:g}] is outside the picture: x and y are shares of its width and height, "
                "from 0 to 1, not pixels"
            )
    if _area(points) < _MIN_PICTURE_SHARE:
        raise ValueError(f"the polygon must enclose at least {_MIN_PICTURE_SHARE:.2%} of the picture")
    return points


def _on_floor(points: tuple[Point, ...]) -> tuple[Point, ...]:
    for x, y in points:
        if max(abs(x), abs(y)) > _FARTHEST_M:
            raise ValueError(
                f"[{x:g}, {y:g}] is over {_FARTHEST_M} m away: x and y are in metres, not millimetres"
            )
    if _area(points) < _MIN_FLOOR_M2:
        raise ValueError(f"the polygon must enclose at least {_MIN_FLOOR_M2:g} square metres")
    return points


Polygon = Annotated[tuple[Point, ...], BeforeValidator(_points), AfterValidator(_in_picture)]
FloorPolygon = Annotated[tuple[Point, ...], BeforeValidator(_points), AfterValidator(_on_floor)]
