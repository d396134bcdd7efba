"""How a solve says how far it has come."""

from collections.abc import Callable

Report = Callable[[float], None]  # hears how many points are done; an image reports parts of one


def unheard(_done: float) -> None:
    pass
