"""How the radar tells presence, and where."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from maoi.core.settings.polygons import MAX_POLYGONS, FloorPolygon, few_polygons, well_named
from maoi.core.types.schema import Typed


class PresenceSettings(Typed):
    zones: Annotated[dict[str, FloorPolygon], BeforeValidator(few_polygons), AfterValidator(well_named)] = (
        Field(
            {},
            description="Polygons by name, as lists of [x, y] in metres from the radar. Each has presence "
            f"events of its own. At most {MAX_POLYGONS}",
        )
    )
    still_hold_s: float = Field(
        30.0,
        gt=0,
        le=86_400,
        description="From bare points: someone who has stopped stays present up to this long without an echo",
    )
    use_tracks: bool = Field(
        True, description="Believe a radar's own tracks and presence. `false` judges its points instead"
    )
