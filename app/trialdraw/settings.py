"""What the operator sets, through `TRIALDRAW_…` environment variables."""

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from trialdraw.problems import CannotStart


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="TRIALDRAW_", env_ignore_empty=True)

    database_url: SecretStr | None = None
    secret_key: SecretStr | None = Field(None, min_length=32)
    admin_token: SecretStr | None = Field(None, min_length=32)
    lock_timeout: float = Field(5, ge=0.01, le=300)
    """Seconds that a request waits for its trial before it is told to retry."""


def read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        # Pydantic's own text would repeat the value, which may be a secret.
        faults = [
            f"TRIALDRAW_{str(fault['loc'][0]).upper()}: {fault['msg'].replace('items', 'characters')}."
            for fault in error.errors()
        ]
        raise CannotStart(" ".join(faults).replace(" after validation", "")) from None
