"""Base classes for data that is stored or sent, and readable errors when it is wrong."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from maoi.core.errors import InputError

ModelT = TypeVar("ModelT", bound=BaseModel)
_MAX_PROBLEMS_SHOWN = 5


class Data(BaseModel):
    """Written by the program. Unknown keys are ignored, so a later release may add some."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Typed(BaseModel):
    """Typed by a person. An unknown key is refused, with the nearest known one."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in values if isinstance(values, Mapping) else ():
            if key not in known:
                for table, field in cls.model_fields.items():
                    if key in getattr(field.annotation, "model_fields", ()):
                        raise ValueError(f"'{key}' belongs under [{table}]")
                near = difflib.get_close_matches(str(key).lower(), known, n=1, cutoff=0.5)
                hint = f"did you mean '{near[0]}'?" if near else f"known keys: {', '.join(known)}"
                raise ValueError(f"unknown key '{key}'; {hint}")
        return values


def validated(model: type[ModelT], values: Any, source: str) -> ModelT:
    """Build `model` from `values`, or raise an InputError that names `source`, the key and the cause."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()[:_MAX_PROBLEMS_SHOWN]]
        raise InputError(f"{source}: {'; '.join(problems)}") from None


def _describe(problem: Mapping[str, Any]) -> str:
    message = problem["msg"].removeprefix("Value error, ")
    # Only numbers are echoed: a text value may be a URL with a password in it.
    if isinstance(problem["input"], int | float):
        message += f" (got {problem['input']})"
    key = ".".join(map(str, problem["loc"]))
    return f"{key}: {message}" if key else message


def refuse_newer(source: object, version: object, newest: int) -> None:
    """Check a stored file's version before its content, whose errors would hide the real cause."""
    if isinstance(version, int) and version > newest:
        raise InputError(
            f"{source} has version {version}, which needs a newer maoi than this one (up to version {newest})"
        )
