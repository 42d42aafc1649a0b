"""The coordinator's own settings, each from an environment variable `TIELINE_<NAME>`."""

import json
from typing import Annotated

from pydantic import Field, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from tieline_coordinator.store.schedule import Schedule
from tieline_service.kit_settings import read_environment


class CoordinatorSettings(BaseSettings):
    """What the coordinator's operator can set: patience with absent areas, retention and the schedule."""

    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, allow_inf_nan=False)

    patience_s: float = Field(60.0, gt=0, description="How long a run waits for an absent area.")
    max_queued_runs: int = Field(100, ge=1, description="How many runs may wait their turn.")
    hold_after_s: float = Field(
        5.0, ge=0, description="How long it waits for one that is down, if it can hold it."
    )
    keep_days: float = Field(35.0, ge=1e-5, le=1e5, description="How long runs are kept. Statements stay.")
    schedule: Annotated[Schedule | None, NoDecode] = Field(None, description="The body of PUT /v1/schedule.")

    @field_validator("schedule", mode="before")
    @classmethod
    def _from_json(cls, value: object) -> object:
        try:
            return json.loads(value) if isinstance(value, str) else value
        except ValueError:
            raise ValueError('must be JSON, such as {"every_seconds": 300}') from None


def read_settings() -> CoordinatorSettings:
    return read_environment(CoordinatorSettings)
