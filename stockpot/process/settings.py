"""What an operator can set, each as a `STOCKPOT_*` variable."""

from pathlib import Path
from typing import Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from stockpot.errors import BadValue
from stockpot.process.logs import LogFormat
from stockpot.values.durations import Duration

DEFAULT_TENANT = "default"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="STOCKPOT_", env_ignore_empty=True)

    url: str | None = None
    """The gateway that commands talk to. Without it they look for a running `stockpot dev`."""
    api_key: SecretStr | None = None
    """The key that commands send. A gateway that starts with it accepts it for the tenant `default`."""
    public_url: str = Field("http://127.0.0.1:8080", pattern=r"^https?://\S+$")
    """Where outside services reach the gateway: the start of every `callback_url`."""
    data: Path = Path(".stockpot")
    """The folder for the database, the blobs, the master key and embedded Temporal's file."""
    database_url: str | None = None
    """A SQLAlchemy URL. The default is a SQLite file in `data`."""
    blob_url: str | None = None
    """Where files and large payloads go, such as `s3://bucket/prefix`. The default is a folder in `data`."""
    master_key: SecretStr | None = None
    """The keys that encrypt secrets, newest first, separated by commas. The default is a file in `data`."""
    egress_allow: str = ""
    """Private addresses, networks and host names that outgoing requests may reach, separated by commas."""
    http_proxy: SecretStr | None = None
    """The forward proxy for outgoing requests, such as `http://user:password@proxy.internal:3128`."""
    allow_shell: bool = False
    """Whether a worker runs `shell` nodes, which can reach all that its user can. It is what `--allow-shell` sets."""
    backends: Path | None = None
    """The YAML file of agent backends and providers. The default is Codex, on this machine."""
    temporal_ui_url: str | None = None
    """Temporal's Web UI, for each run's `temporalUrl`."""
    temporal_bin: Path | None = None
    """The `temporal` program that the embedded stack runs, in place of the one installed with Stockpot."""
    retention: Duration | None = None
    """How long after its end a run is removed, with its files. The default is never."""
    rate_limit: float = Field(500, gt=0)
    """The requests a second that one gateway takes from one key. Ten seconds' worth can come at once."""
    history_events: int = Field(2_000, ge=1, le=10_000)
    """The length of Temporal history at which a run continues as new."""
    payload_key: SecretStr | None = None
    """The keys that encrypt Temporal's payloads, separated by commas. The first one writes. The default is none."""
    log_format: LogFormat = "text"
    """`json` writes one object a line, with the run and the node."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least that is logged. `debug` adds a line for each attempt that completes."""
    metrics_port: int | None = Field(None, ge=1, le=65_535)
    """Where a gateway or a worker serves Prometheus metrics. The default is nowhere."""
    metrics_host: str = "127.0.0.1"
    """The address that the metrics port listens on. It asks for no key."""
    shutdown_grace: Duration = 5.0
    """How long a worker that is told to stop lets its calls go on before it hands them back."""
    capacity: int = Field(200, ge=1, le=10_000)
    """How many activities one worker process runs at once."""

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data.absolute() / 'stockpot.db'}"

    @property
    def payload_keys(self) -> str:
        return self.payload_key.get_secret_value() if self.payload_key else ""

    def data_folder(self) -> Path:
        """The folder, made if need be. It holds keys, so it is kept from other users and from git."""
        try:
            if not self.data.is_dir():
                self.data.mkdir(mode=0o700, parents=True, exist_ok=True)
                (self.data / ".gitignore").write_text("*\n")
        except OSError as error:
            raise BadValue(f"The data folder {self.data} cannot be made: {error.strerror}. Choose another.") from None
        return self.data.absolute()


def load_settings(**flags: object) -> Settings:
    """The environment's settings, overridden by the flags that were given."""
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})  # type: ignore[arg-type]
    except ValidationError as invalid:
        reasons = (f"STOCKPOT_{str(e['loc'][0]).upper()} is `{e['input']}`: {e['msg']}." for e in invalid.errors())
        raise BadValue(" ".join(reasons)) from None
