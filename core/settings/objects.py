"""Which objects the camera tells of, and where."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from maoi.core.settings.polygons import MAX_POLYGONS, Polygon, check_name, few_polygons, well_named
from maoi.core.types.schema import Typed

MAX_CLASSES = 100


class ObjectSettings(Typed):
    classes: tuple[str, ...] = Field(
        ("person", "bicycle", "car", "motorcycle", "bus", "truck", "cat", "dog"),
        description=f"The detector's classes that give events. At most {MAX_CLASSES}",
    )
    masks: Annotated[tuple[Polygon, ...], BeforeValidator(few_polygons)] = Field(
        (),
        description="Polygons in which motion and objects are ignored, as lists of [x, y] in 0..1. "
        f"At most {MAX_POLYGONS}",
    )
    zones: Annotated[dict[str, Polygon], BeforeValidator(few_polygons), AfterValidator(well_named)] = Field(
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
            check_name(name)
        return tuple(dict.fromkeys(classes))
