"""The GRANTLINE_* settings."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SecretStr, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from app.errors import CannotStart
from app.libpq.targets import read_target
from app.urls import is_private_channel

_PREFIX = "GRANTLINE_"
_BASE_URL = r"https?://[^\s/?#@]+(/[^\s?#]*)?"


class _FromEnvironment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, hide_input_in_errors=True)

    @classmethod
    def from_environment(cls) -> Self:
        try:
            return cls()
        except ValidationError as error:
            faults = (
                f"{_PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}"
                for fault in error.errors()
            )
            raise CannotStart("\n".join(faults)) from None


class ClientSettings(_FromEnvironment):
    """What the commands that talk to a running service read."""

    url: str = "http://127.0.0.1:8000"
    token: SecretStr | None = None


class Settings(_FromEnvironment):
    """What the service reads."""

    database_url: SecretStr | None = None
    data_dir: Path | None = None
    secret_key: SecretStr | None = None
    old_secret_keys: Annotated[list[SecretStr], NoDecode] = []
    admin_password: SecretStr | None = None
    public_url: str | None = None
    token_seconds: int = Field(3600, ge=1, le=7 * 24 * 3600)
    self_registration: bool = False
    max_staleness_ms: int = Field(5000, ge=0)
    lookup_page_ms: int = Field(1000, ge=1, le=30_000)
    diff_ms: int = Field(20_000, ge=1, le=300_000)
    cache_mb: float = Field(128, gt=0)
    debug: bool = False
    log_format: Literal["json", "text"] | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    decision_log: bool = False
    max_requests: int = Field(1024, ge=1)
    max_documents_mb: int = Field(192, ge=64)
    body_seconds: float = Field(10, ge=0.1, le=3600)
    drain_seconds: int = Field(0, ge=0, le=3600)
    change_log_days: float | None = Field(None, gt=0, le=36_500)
    oidc_issuer: str | None = None
    oidc_audience: str | None = Field(None, validate_default=True)
    oidc_user_claim: str = "sub"
    oidc_groups_claim: str = "groups"
    oidc_client_id: str | None = None
    oidc_client_secret: SecretStr | None = None
    cors_origins: Annotated[list[str], NoDecode] = []
    _url_is_assumed: bool = False

    @field_validator("log_format", "log_level", mode="before")
    @classmethod
    def _in_any_case(cls, word: Any) -> Any:
        return word.lower() if isinstance(word, str) else word

    @field_validator("database_url")
    @classmethod
    def _is_postgresql(cls, url: SecretStr | None) -> SecretStr | None:
        if url is not None:
            read_target(url.get_secret_value())
        return url

    @field_validator("public_url")
    @classmethod
    def _is_a_base(cls, url: str | None) -> str | None:
        if url is not None and not re.fullmatch(_BASE_URL, url.strip()):
            raise ValueError("must look like https://HOST[:PORT][/PATH], with no user, query or fragment")
        return url and url.strip().rstrip("/")

    @field_validator("oidc_issuer")
    @classmethod
    def _is_an_issuer(cls, url: str | None) -> str | None:
        if url is not None and not (re.fullmatch(_BASE_URL, url.strip()) and is_private_channel(url.strip())):
            raise ValueError("must look like https://HOST[:PORT][/PATH]; http will do only on this machine")
        return url and url.strip()

    @field_validator("oidc_audience", "oidc_client_id", "oidc_client_secret")
    @classmethod
    def _has_what_it_needs(cls, value: Any, info: ValidationInfo) -> Any:
        needed = "oidc_client_id" if info.field_name == "oidc_client_secret" else "oidc_issuer"
        if value and not info.data.get(needed, "faulty, and reported"):
            raise ValueError(f"does nothing without {_PREFIX}{needed.upper()}")
        if not value and info.field_name == "oidc_audience" and info.data.get(needed):
            raise ValueError(f"is required with {_PREFIX}OIDC_ISSUER, or a token for any other service would do")
        return value

    @field_validator("cors_origins", mode="before")
    @classmethod
    def _are_origins(cls, given: Any) -> list[str]:
        """Each as a browser sends it."""
        origins = re.findall(r"[^\s,]+", given) if isinstance(given, str) else given
        for origin in origins:
            if not re.fullmatch(r"\*|[a-z][a-z0-9+.-]*://[a-z0-9._:\[\]-]+/?", origin.lower()):
                raise ValueError("must be origins such as https://app.example.com, with no path, between commas")
        default_port = r"^(https://.*):443$|^(http://.*):80$"
        return [re.sub(default_port, r"\1\2", origin.lower().rstrip("/")) for origin in origins]

    @field_validator("secret_key")
    @classmethod
    def _is_long(cls, key: SecretStr | None) -> SecretStr | None:
        if key is not None and len(key) < 32:
            raise ValueError("must have 32 characters or more")
        return key

    @field_validator("old_secret_keys", mode="before")
    @classmethod
    def _split(cls, keys: Any) -> Any:
        # The whole value counts as a key too, since one key may itself hold spaces.
        return list(dict.fromkeys([*keys.split(), keys])) if isinstance(keys, str) else keys

    def listening_at(self, address: str) -> Self:
        """The address is the public URL, unless one is set."""
        listening = self.model_copy(update={"public_url": self.public_url or address})
        listening._url_is_assumed = self.given_public_url is None
        return listening

    @property
    def given_public_url(self) -> str | None:
        return None if self._url_is_assumed else self.public_url

    def require_database_url(self) -> str:
        if self.database_url is None:
            raise CannotStart("GRANTLINE_DATABASE_URL is not set")
        return self.database_url.get_secret_value()

    def require_secret_key(self) -> str:
        if self.secret_key is None:
            raise CannotStart(
                "GRANTLINE_SECRET_KEY is required with a database URL: give it 32 random characters or more"
            )
        return self.secret_key.get_secret_value()
