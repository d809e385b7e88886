"""Classes that the user has taught."""

from pydantic import Field

from maoi.core.types.schema import Typed


class StateSettings(Typed):
    files: tuple[str, ...] = Field(
        (),
        description="Files from `maoi teach`. Photos give `state` events, and sounds `command` events",
    )
