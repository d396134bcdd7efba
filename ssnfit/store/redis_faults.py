"""Which of Redis's errors are outages, and what to say of each."""

import re

import redis

from ssnfit.config.settings import UNSUPPORTED_REDIS
from ssnfit.store.errors import RedisFull, StoreError, Unavailable

_TRY_AGAIN = "Try again in a moment."
# By the words of the reply, not by class: scripts and transactions wrap the error of a command.
_REFUSALS = (
    (r"\bOOM\b", RedisFull, "Redis is out of memory. Delete fits, or give it more."),
    (r"\bMISCONF\b", RedisFull, "Redis cannot write to its disk, which may be full."),
    (
        r"\b(READONLY|MASTERDOWN|UNBLOCKED)\b",
        Unavailable,
        f"Redis is a replica just now, as in a failover. {_TRY_AGAIN}",
    ),
    (r"\bNOREPLICAS\b", Unavailable, f"Redis has too few replicas to take writes. {_TRY_AGAIN}"),
    (r"\b(BUSY|LOADING|TRYAGAIN)\b", Unavailable, f"Redis is busy. {_TRY_AGAIN}"),
    (
        r"\bNOPERM\b|ACL failure in script|The user executing the script",
        Unavailable,
        "Redis's ACL denies the service something that it needs. ACL LOG tells what.",
    ),
    (
        r"\b(MOVED|CROSSSLOT|CLUSTERDOWN)\b|cluster (mode|node)|unknown command",
        Unavailable,
        UNSUPPORTED_REDIS,
    ),
)


def as_outage(error: redis.RedisError) -> StoreError | None:
    """None for an error that waiting cannot cure, which is a fault of ours."""
    if isinstance(error, redis.AuthenticationError):
        return Unavailable("Redis refused the service's credentials.")
    if isinstance(error, redis.ConnectionError | redis.TimeoutError):
        return Unavailable(f"Redis is not available. {_TRY_AGAIN}")
    reply = f"{error.status_code} {error}"
    return next((kind(text) for words, kind, text in _REFUSALS if re.search(words, reply)), None)
