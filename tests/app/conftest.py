import contextlib
from dataclasses import dataclass
from pathlib import Path

import httpx
import pytest

from benchmarks.live_service import Command, RedisServer


@pytest.fixture(scope="session")
def client(service):
    return service.client


@dataclass
class LoneApi:
    """`ssnfit api` and its Redis. With no worker, fits stay queued for as long as a test needs."""

    command: Command
    redis: RedisServer
    client: httpx.Client
    folder: Path

    def start_worker(self, name):
        settings = {"redis_url": self.redis.url, "data_dir": self.folder / "data", "threads": 1}
        worker = Command(["worker"], self.folder / name, settings)
        worker.expect("worker ready")
        return worker


@pytest.fixture(scope="module")
def start_api(tmp_path_factory):
    with contextlib.ExitStack() as stack:

        def start(**settings):
            folder = tmp_path_factory.mktemp("api")
            redis = stack.enter_context(RedisServer(folder / "redis"))
            settings |= {"port": 0, "redis_url": redis.url, "data_dir": folder / "data"}
            command = stack.enter_context(Command(["api"], folder, settings))
            url = command.expect(r"listening on (http://\S+)")[1]
            client = stack.enter_context(httpx.Client(base_url=url, timeout=120, trust_env=False))
            return LoneApi(command, redis, client, folder)

        yield start
