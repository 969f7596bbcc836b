"""A private PostgreSQL that lives and dies with the process that started it."""

from app.store.embedded.binaries import bundled_binaries
from app.store.embedded.data_dir import default_data_dir, stored_secret
from app.store.embedded.locks import DataDirInUse
from app.store.embedded.server import EmbeddedServer

__all__ = ["DataDirInUse", "EmbeddedServer", "bundled_binaries", "default_data_dir", "stored_secret"]
