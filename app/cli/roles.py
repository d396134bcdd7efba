"""The long-running commands and their flags."""

import argparse
import os
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from ssnfit.app.cli.errors import CommandError, SettingError
from ssnfit.app.cli.importing import without_collections
from ssnfit.config.logs import configure_logging
from ssnfit.config.settings import ENV_PREFIX, Settings
from ssnfit.store.errors import StoreError

_FLAGS: dict[str, dict[str, Any]] = {
    "host": {"help": "address to listen on"},
    "port": {"help": "port to listen on; 0 takes a free one"},
    "allow_keyless": {
        "help": "listen beyond loopback although SSNFIT_API_KEYS is not set",
        "action": "store_true",
    },
    "data_dir": {"help": "folder for datasets and results", "metavar": "FOLDER"},
    "redis_url": {"help": "redis://, rediss:// or unix:// address of Redis", "metavar": "URL"},
    "workers": {"help": "workers to run (default: 2 to 4, by cores)", "metavar": "N"},
    "threads": {"help": "threads for each worker (default: a share of the cores)", "metavar": "N"},
    "log_level": {"help": "debug, info, warning or error", "metavar": "LEVEL"},
}
_LISTENING = ("host", "port", "allow_keyless")
_STORAGE = ("data_dir", "redis_url")


@dataclass(frozen=True)
class Role:
    name: str
    summary: str
    module: str  # has run(settings) -> exit status
    flags: tuple[str, ...]

    def add_arguments(self, parser: argparse.ArgumentParser) -> None:
        for name in (*self.flags, "log_level"):
            options: dict[str, Any] = dict(_FLAGS[name], default=None)
            if default := Settings.model_fields[name].default:
                options["help"] += f" (default: {default})"
            parser.add_argument(_flag(name), **options)

    def run(self, args: argparse.Namespace) -> int:
        if os.name != "posix":
            raise CommandError("the service needs Linux or macOS; on Windows, use WSL or Docker")
        settings = _read_settings(args)
        if self.name != "serve" and settings.redis_url is None:
            raise SettingError(
                f"`ssnfit {self.name}` needs --redis-url or SSNFIT_REDIS_URL. "
                "`ssnfit serve` runs a Redis of its own."
            )
        configure_logging(settings, self.name)
        # The solver splits its work over threads of its own, and BLAS's idle ones would spin.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        with without_collections():
            module = import_module(self.module)
        try:
            if settings.redis_url is not None:
                from ssnfit.store.durability import require_plain_server  # too slow for --help

                require_plain_server(settings.redis_url)
            return int(module.run(settings))
        except StoreError as error:
            raise CommandError(str(error)) from error


ROLES = {
    role.name: role
    for role in (
        Role(
            "serve",
            "run the API, the workers and, without a Redis URL, a private Redis",
            "ssnfit.app.cli.serve",
            (*_LISTENING, *_STORAGE, "workers", "threads"),
        ),
        Role("api", "run the API alone", "ssnfit.app.cli.api", (*_LISTENING, *_STORAGE)),
        Role("worker", "run one worker alone", "ssnfit.app.cli.work", (*_STORAGE, "threads")),
    )
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _read_settings(args: argparse.Namespace) -> Settings:
    given = {name: value for name in _FLAGS if (value := getattr(args, name, None)) is not None}
    try:
        return Settings(**given)
    except ValidationError as error:
        mistakes = []
        for mistake in error.errors():
            message = mistake["msg"].removeprefix("Value error, ")
            if mistake["loc"]:
                name = str(mistake["loc"][0])
                source = _flag(name) if name in given else ENV_PREFIX + name.upper()
                message = f"{source}: {message}"
            mistakes.append(message)
        raise SettingError("; ".join(mistakes)) from None
