"""What a person may give as a governed database's login, or as a PostgreSQL role's password."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, SecretStr

from app.pg.pools import Login
from app.policy.document.models import Strict
from app.policy.names import PlainName

# PostgreSQL reads no password that is longer. Normalising what is not ASCII takes time that can grow with its square.
_PASSWORD_CHARACTERS = 65_000
_PASSWORD_NON_ASCII = 4_096


def _can_be_sent(password: SecretStr) -> SecretStr:
    text = password.get_secret_value()
    if len(text) - len(text.encode("ascii", "ignore")) > _PASSWORD_NON_ASCII:
        raise ValueError(f"must have at most {_PASSWORD_NON_ASCII} characters that are not ASCII")
    if re.search(r"[\x00\ud800-\udfff]", text):
        raise ValueError("must be valid Unicode text with no NUL character")
    return password


Password = Annotated[SecretStr, Field(max_length=_PASSWORD_CHARACTERS), AfterValidator(_can_be_sent)]
# Certificates too, as their file may also hold a key.
Pem = Annotated[SecretStr, Field(max_length=512 * 1024)]


class DatabaseLogin(Strict):
    """Where a database is, and the PostgreSQL role through which to ask it. That role needs no special rights."""

    host: PlainName = Field(description="A name, an address, or the folder of a Unix socket.", examples=["localhost"])
    port: int = Field(5432, ge=1, le=65535)
    database: PlainName | None = Field(None, description="Default: the name in the path.", examples=["shop"])
    user: PlainName = Field(examples=["grantline_reader"])
    password: Password = SecretStr("")
    sslmode: Literal["disable", "allow", "prefer", "require", "verify-ca", "verify-full"] | None = Field(
        None, description="Default: `verify-full` with `sslrootcert`, and else `prefer`."
    )
    sslrootcert: Pem | None = Field(None, description="PEM text: the authorities to trust.")
    sslcert: Pem | None = Field(None, description="PEM text: a client certificate, and then its chain.")
    sslkey: Pem | None = Field(None, description="PEM text: its key, with no passphrase. Stored encrypted.")
    connect_timeout: float | None = Field(None, gt=0, le=300, description="Seconds that the server may take to wake.")
    send_passwords: bool = Field(
        False, description="Set a role's password by sending it, for a host that takes no hash."
    )

    def login(self, name: str) -> Login:
        pems = (self.sslrootcert, self.sslcert, self.sslkey)
        root, cert, key = (pem.get_secret_value() if pem else None for pem in pems)
        return Login(
            self.host,
            self.port,
            self.database or name,
            self.user,
            self.password.get_secret_value(),
            self.sslmode or ("verify-full" if root else "prefer"),
            sslrootcert=root,
            sslcert=cert,
            sslkey=key,
            connect_timeout=self.connect_timeout,
            send_passwords=self.send_passwords,
        )
