"""The OpenID Connect provider, as the settings describe it."""

from collections.abc import Callable

from app.auth.code_flow import CodeFlow
from app.auth.provider_keys import ProviderKeys
from app.auth.provider_tokens import ProviderTokens
from app.settings import Settings


class Provider:
    def __init__(self, settings: Settings, on_key_withdrawn: Callable[[], None]) -> None:
        issuer = settings.oidc_issuer or ""
        self.audience = settings.oidc_audience or ""
        self.keys = ProviderKeys(issuer, on_key_withdrawn)
        self.tokens = ProviderTokens(issuer, self.keys, settings.oidc_user_claim, settings.oidc_groups_claim)
        self.code_flow: CodeFlow | None = None
        """Only with a client id."""
        if settings.oidc_client_id:
            secret = settings.oidc_client_secret.get_secret_value() if settings.oidc_client_secret else None
            self.code_flow = CodeFlow(self.tokens, settings.oidc_client_id, secret, settings.require_secret_key())
