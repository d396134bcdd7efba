"""A progress bar on the terminal, which appears only once the work has taken a while."""

import sys
import threading
from typing import Self

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_DELAY_SECONDS = 0.7


class ProgressBar:
    def __init__(self, enabled: bool) -> None:
        self._is_shown = enabled and sys.stderr.isatty()
        self._display = Progress(
            TextColumn("{task.description}"),
            BarColumn(),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            console=Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._display.add_task("", total=None)
        self._timer = threading.Timer(_DELAY_SECONDS, self._show)

    def _show(self) -> None:
        self._display.start()
        self._display.console.show_cursor()  # Ctrl-C may leave no chance to restore it

    def __enter__(self) -> Self:
        if self._is_shown:
            self._timer.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_shown:
            self._timer.cancel()
            self._timer.join()
            if self._display.live.is_started:
                self._display.stop()

    def stage(self, description: str) -> None:
        """Begin a part of the work whose length is not known yet."""
        self._display.remove_task(self._task)
        self._task = self._display.add_task(description, total=None)

    def advance_to(self, done: int, total: int) -> None:
        self._display.update(self._task, completed=done, total=total)
