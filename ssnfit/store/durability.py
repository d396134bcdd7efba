"""Whether Redis is set up to keep jobs, as far as it lets us see."""

import contextlib
from collections.abc import Callable
from typing import Any

from redis import Redis, RedisError, ResponseError

from ssnfit.config.settings import UNSUPPORTED_REDIS
from ssnfit.store.database import Database
from ssnfit.store.errors import Misconfigured
from ssnfit.store.redis_faults import as_outage

_LOSES = "Redis can lose jobs in a crash: set appendonly yes and appendfsync always"
_EVICTS = "Redis can evict jobs: set maxmemory-policy noeviction"


def require_plain_server(url: str) -> None:
    """Refuses a node of a cluster and a sentinel. A server that is away may come up later."""
    client = Redis.from_url(url, socket_timeout=1, socket_connect_timeout=1, retry=None)
    with contextlib.closing(client):
        try:
            info = client.info("server")
        except RedisError as error:
            is_plain = str(as_outage(error)) != UNSUPPORTED_REDIS
        else:
            is_plain = info.get("server_mode", info.get("redis_mode")) not in (
                "cluster",
                "sentinel",
            )
    if not is_plain:
        raise Misconfigured(UNSUPPORTED_REDIS)


def list_risks(database: Database) -> list[str]:
    """Managed servers often forbid CONFIG, and an ACL may forbid INFO."""
    with database.errors():
        info = _if_allowed(database.redis.info)
        config = _if_allowed(lambda: database.redis.config_get("appendfsync"))
    risks, unknown = [], []
    if "aof_enabled" not in info:
        unknown.append("appendonly yes")
    if info.get("aof_enabled") == 0 or config.get("appendfsync", "always") != "always":
        risks.append(_LOSES)
    elif "appendfsync" not in config:
        unknown.append("appendfsync always")
    if "maxmemory_policy" not in info:
        unknown.append("maxmemory-policy noeviction")
    elif info["maxmemory_policy"] != "noeviction" and info.get("maxmemory") != 0:
        risks.append(_EVICTS)
    if unknown:
        risks.append(f"Redis does not let us check that it has {', '.join(unknown)}: see to it")
    return risks


def _if_allowed(ask: Callable[[], Any]) -> dict[str, Any]:
    try:
        return dict(ask())
    except ResponseError:
        return {}
