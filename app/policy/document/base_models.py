"""What the entries of the policy and of the facts share."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from app.policy.names import Text

Permissions = list[Annotated[Text, Field(min_length=1)]]


def several(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class PolicyEntry(Strict):
    """Replaced whole, by name."""

    @model_validator(mode="before")
    @classmethod
    def _null_is_absent(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: inner for key, inner in value.items() if inner is not None or key not in cls.model_fields}
        return value
