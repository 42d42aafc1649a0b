"""The coordinator's own settings, each from an environment variable `TIELINE_<NAME>`."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from tieline_shared.kit_settings import read_environment


class CoordinatorSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, allow_inf_nan=False)

    patience_s: float = Field(60.0, gt=0, description="How long a run waits for an absent area.")
    max_queued_runs: int = Field(100, ge=1, description="How many runs may wait their turn.")


def read_settings() -> CoordinatorSettings:
    return read_environment(CoordinatorSettings)
