"""Errors that end a command with one line and no traceback."""


class CommandError(Exception):
    status = 1


class SettingError(CommandError):
    """A wrong flag or variable. The status is argparse's for the same."""

    status = 2
