"""The server's settings, from PRIMETONE_* in the environment. docs/deployment.md explains each."""

from typing import Literal

from pydantic import DirectoryPath, Field, PositiveFloat, PositiveInt, SecretStr
from pydantic_settings import BaseSettings, SettingsConfigDict

_MESSAGE_COPIES = 4  # that a socket may hold: arriving, queued, decoded, and cut into frames


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="PRIMETONE_", env_ignore_empty=True, frozen=True)

    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)
    backend: Literal["auto", "cpu", "cuda"] = "auto"
    threads: int | None = Field(None, ge=1, le=1024)
    api_keys: SecretStr = SecretStr("")
    allow_anonymous: bool = False
    access_log: bool = True
    spool_dir: DirectoryPath | None = None

    max_header_bytes: int = Field(2**16, ge=2**10)
    max_body_bytes: PositiveInt = 2**32
    max_json_bytes: PositiveInt = 2**27
    max_json_depth: PositiveInt = 32
    max_spool_bytes: PositiveInt = 2**34
    max_k: PositiveInt = 10_000
    max_expression: PositiveInt = 10_000
    max_samples: int = Field(2**28, ge=1, le=2**40)
    max_terms: PositiveInt = 2**34
    max_memory: int = Field(2**32, ge=2**24, le=2**50)
    max_frames: PositiveInt = 100_000
    max_signals: PositiveInt = 10_000
    max_queue: PositiveInt = 512
    max_batch: PositiveInt = 64
    max_seconds: PositiveFloat = 300
    max_idle_seconds: PositiveFloat = 60
    max_header_seconds: PositiveFloat = 10
    max_sockets: PositiveInt = 64
    max_viewers: PositiveInt = 128

    @property
    def largest_message(self) -> int:
        """In bytes. All sockets together then hold no more of their messages than `max_memory`."""
        share = self.max_memory // (_MESSAGE_COPIES * self.max_sockets)
        return min(max(share, 2**20), 2**24)

    @property
    def keys(self) -> list[bytes]:
        return [key.encode() for key in self.api_keys.get_secret_value().replace(",", " ").split()]
