"""How much an area keeps, each from an environment variable `TIELINE_<NAME>`."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict


class Retention(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TIELINE_", env_ignore_empty=True, allow_inf_nan=False)

    keep_days: float = Field(35.0, ge=1e-5, le=1e5, description="How long results are kept. Statements stay.")
    dispatch_megabytes: float = Field(1024, gt=0, le=1e9, description="The room for dispatches.")
    study_megabytes: float = Field(512, gt=0, le=1e9, description="The room for all other results.")
