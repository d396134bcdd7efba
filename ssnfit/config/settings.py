"""Every setting, its default and the reason for it. Each is also an SSNFIT_* variable."""

import hashlib
import hmac
import re
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

KIB, MIB, GIB = 2**10, 2**20, 2**30
DAY = 86400
ENV_PREFIX = "SSNFIT_"
LOCAL_OWNER = "local"  # owns everything in a service without keys
SHORTEST_KEY = 8
_QUOTAS = ("quota_queued_fits", "quota_running_jobs", "quota_stored_bytes", "quota_timeout_seconds")
UNSUPPORTED_REDIS = (
    "Redis Cluster and Sentinel addresses are not supported. Give one address that leads to a "
    "primary with cluster mode off."
)
ROOT_PATH = r"(/[\w~-][\w.~-]*)*"

CommaList = Annotated[tuple[str, ...], NoDecode]


class Settings(BaseSettings):
    # Validation errors leave the input out, because it may hold keys and passwords.
    model_config = SettingsConfigDict(
        env_prefix=ENV_PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    # Listening and access
    host: str = "127.0.0.1"
    port: int = Field(8000, ge=0, le=65535)  # 0 takes any free port
    # Each is "secret" or "name:secret". Data belongs to the name, so a named key can be rotated.
    api_keys: CommaList = Field((), repr=False)
    allow_keyless: bool = False  # listen beyond loopback with no key
    allowed_hosts: CommaList = ()  # Host names that a keyless service accepts besides loopback
    root_path: str = ""  # the prefix under which a proxy serves the API, such as /ssnfit
    worker_health_port: int | None = Field(None, ge=0, le=65535)  # for `ssnfit worker`'s probes

    # Quotas. Each item is "NUMBER" for every key, or "name:NUMBER" for one. See `quota_of`.
    quota_queued_fits: CommaList = ()
    quota_running_jobs: CommaList = ()  # in each queue
    quota_stored_bytes: CommaList = ()
    quota_timeout_seconds: CommaList = ()

    # Storage
    data_dir: Path = Path("ssnfit-data")
    redis_url: str | None = Field(None, repr=False)  # None: `serve` runs a private server
    s3_url: str | None = None  # s3://bucket/prefix; None keeps blobs in the data folder
    s3_endpoint_url: str | None = None  # for S3-compatible servers
    s3_timeout_seconds: PositiveFloat = 10  # of silence; a call is tried twice
    blob_cache_bytes: PositiveInt = 20 * GIB  # local copies of S3 blobs: a few of the largest
    min_free_bytes: NonNegativeInt = 256 * MIB  # blobs leave this much of the disk to Redis's log
    sources: CommaList = ()  # folders and S3 prefixes from which any key may have a dataset read
    inline_bytes: NonNegativeInt = 64 * KIB  # smaller results stay in Redis, saving three fsyncs

    # Retention; 0 keeps for ever
    fit_retention_days: NonNegativeFloat = 30  # from the end of the fit, unless it is kept
    dataset_retention_days: NonNegativeFloat = 30  # from its last upload or fit
    prediction_retention_days: NonNegativeFloat = 1  # from the end of one that ran on a worker
    blob_grace_seconds: NonNegativeFloat = 60  # lets downloads end before their blob is collected

    # Workers
    workers: PositiveInt | None = None  # on this machine; None: `serve` chooses 2 to 4 by cores
    threads: PositiveInt | None = None  # for each worker; None divides the cores among them
    lease_seconds: float = Field(5, ge=1)  # silence after which a worker counts as dead
    max_attempts: PositiveInt = 3  # a third crash is the job's doing, not bad luck
    shutdown_seconds: NonNegativeFloat = 5  # to finish after SIGTERM; Docker kills at 10
    # Processor time that a fit may take in the queue for small ones, and so hold the others up.
    small_fit_seconds: float = Field(0.5, ge=0, le=3600)  # 0: no fit is judged small
    # Matrix entries × points solved. It is about a second of work, well above the cost of a split.
    fan_out_work: PositiveInt = 10**9
    # Until the kernels are compiled, auto fits in NumPy, and wait takes no job. off compiles none.
    kernels: Literal["auto", "wait", "off"] = "auto"

    # The warm-start cache lives in Redis's memory, beside the jobs
    warm_cache_bytes: NonNegativeInt = 64 * MIB
    warm_cache_seconds: PositiveFloat = 24 * 3600  # a working day's exploration

    # Limits, each above what users really bring
    max_body_bytes: PositiveInt = 4 * GIB  # uploads are spooled to disk
    max_json_bytes: PositiveInt = 256 * MIB  # parsed JSON takes several times its size in memory
    max_decompressed_bytes: PositiveInt = 8 * GIB
    max_json_depth: PositiveInt = 32  # the deepest valid request has 4 levels
    max_rows: PositiveInt = 100_000_000  # bounds a declared sparse shape, too
    max_features: PositiveInt = 50_000_000
    max_table_columns: PositiveInt = 2_000_000  # named columns, which cost far more
    max_categories: PositiveInt = 10_000  # distinct values in one text column
    max_image_pixels: PositiveInt = 2**24  # of a convolution: 4,096 × 4,096
    max_array_bytes: PositiveInt = 8 * GIB  # a dataset, once parsed
    max_expanded_features: PositiveInt = 50_000_000  # columns after polynomial expansion
    max_path_points: PositiveInt = 1000  # ten times the usual path
    max_job_memory_bytes: PositiveInt = 16 * GIB  # set it to what a worker can spare
    max_prediction_seconds: PositiveFloat = 600  # on a worker
    max_queue_depth: PositiveInt = 10_000  # waiting fits
    max_wait_seconds: PositiveFloat = 300  # caps `Prefer: wait`

    # Logs
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["auto", "json", "text"] = "auto"  # auto: text on a terminal, else JSON

    @field_validator("port", "worker_health_port", mode="before")
    @classmethod
    def _ignore_service_link(cls, value: object, info: ValidationInfo) -> object:
        """Kubernetes sets SSNFIT_PORT=tcp://ADDRESS:PORT beside a Service that is named ssnfit."""
        is_link = isinstance(value, str) and value.startswith("tcp://")
        return cls.model_fields[str(info.field_name)].default if is_link else value

    @field_validator("root_path")
    @classmethod
    def _check_root_path(cls, path: str) -> str:
        if not re.fullmatch(ROOT_PATH, path := path.removesuffix("/"), re.ASCII):
            raise ValueError("write it like /ssnfit or /tools/ssnfit")
        return path

    @field_validator("api_keys", "allowed_hosts", "sources", *_QUOTAS, mode="before")
    @classmethod
    def _split_at_commas(cls, value: object) -> object:
        if not isinstance(value, str | int):
            return value
        items = tuple(item.strip() for item in str(value).split(",") if item.strip())
        if not items:
            raise ValueError("give a comma-separated list, or leave it unset")
        return items

    @field_validator("api_keys")
    @classmethod
    def _check_keys(cls, keys: tuple[str, ...]) -> tuple[str, ...]:
        if not all(re.fullmatch(rf"([\w.-]+:)?[!-9;-~]{{{SHORTEST_KEY},}}", key) for key in keys):
            raise ValueError(
                f"write each key as SECRET or NAME:SECRET, where the secret has at least "
                f"{SHORTEST_KEY} ASCII characters and no space, comma or colon"
            )
        if len({key.rpartition(":")[2] for key in keys}) < len(keys):
            raise ValueError("two keys have the same secret")
        return keys

    @field_validator(*_QUOTAS)
    @classmethod
    def _check_quotas(cls, quotas: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if not all(re.fullmatch(r"([\w.-]+:)?[0-9]{1,18}", quota) for quota in quotas):
            raise ValueError("write each quota as NUMBER or NAME:NUMBER, as in 100,lab:500")
        if info.field_name == "quota_timeout_seconds" and 0 in quotas_by_name(quotas).values():
            raise ValueError("a timeout must be at least 1 second")
        names = [quota.rpartition(":")[0] for quota in quotas]
        if len(set(names)) < len(names):
            raise ValueError("two quotas are for the same keys")
        known = {key.rpartition(":")[0] for key in info.data.get("api_keys", ())}
        if known and not set(names) <= known | {""}:  # a worker may be given no keys
            raise ValueError("a quota has a NAME that no key in SSNFIT_API_KEYS has")
        return quotas

    @model_validator(mode="after")
    def _check_urls(self) -> Self:
        if re.match(
            r"[\w+-]*(sentinel|cluster)|\w+://([^/]*@)?[^/@]*,[^/@]*(/|$)", self.redis_url or ""
        ):
            raise ValueError(UNSUPPORTED_REDIS)
        if self.redis_url and not re.match(r"(rediss?|unix)://", self.redis_url):
            raise ValueError("the Redis URL must start with redis://, rediss:// or unix://")
        if self.s3_url and not re.match(r"s3://[^/]+", self.s3_url):
            raise ValueError("the S3 URL must look like s3://bucket or s3://bucket/prefix")
        return self

    @property
    def scratch_dir(self) -> Path:
        """Files being written, spooled uploads included. Abandoned ones are swept away."""
        return self.data_dir / "scratch"

    def owner_of(self, token: str | None) -> str | None:
        """Whose data a bearer token reaches, or None if it is refused. Takes constant time."""
        if not self.api_keys:
            return LOCAL_OWNER
        offered = _digest(token or "")
        owner = None
        for key in self.api_keys:
            name, _, secret = key.rpartition(":")
            if hmac.compare_digest(offered, _digest(secret)):
                owner = name or _digest(f"owner {secret}").hex()[:24]
        return owner

    def as_environment(self) -> dict[str, str]:
        """The variables that give a child process these same settings."""
        return {
            ENV_PREFIX + name.upper(): ",".join(value) if isinstance(value, tuple) else str(value)
            for name, value in self
            if value is not None
        }


def quota_of(owner: str, quotas: tuple[str, ...]) -> int | None:
    """The owner's own quota, or else the one for every key. None if there is neither."""
    by_name = quotas_by_name(quotas)
    return by_name.get(owner, by_name.get(""))


def quotas_by_name(quotas: tuple[str, ...]) -> dict[str, int]:
    """The one for every key has the empty name."""
    return {name: int(number) for name, _, number in (q.rpartition(":") for q in quotas)}


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()
