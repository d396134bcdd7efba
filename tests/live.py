"""Fixtures that run the real service, or a real Redis-compatible server alone."""

import contextlib

import pytest

from benchmarks.live_service import RedisServer, Service

_FRUGAL = {"threads": 1, "shutdown_seconds": 0}


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A keyless `ssnfit serve` with one worker, shared by all tests: leave it as you found it."""
    with Service(tmp_path_factory.mktemp("service"), **_FRUGAL) as running:
        yield running


@pytest.fixture(scope="module")
def start_service(tmp_path_factory):
    """`start_service(workers=2, api_keys="...")` starts one that lasts until the module ends."""
    with contextlib.ExitStack() as stack:
        yield lambda **settings: stack.enter_context(
            Service(tmp_path_factory.mktemp("service"), **(_FRUGAL | settings))
        )


@pytest.fixture
def redis_server(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("redis")) as server:
        yield server


@pytest.fixture
def redis_url(redis_server):
    """An empty server of this test's own."""
    return redis_server.url
