"""The ways in which a point can be solved. `path/chooser.py` says when each is taken."""

from enum import IntEnum


class Route(IntEnum):
    """Stored results keep these numbers, so a new route goes at the end."""

    GENERAL = 0
    RIDGE = 1
    DICTIONARY = 2
    SIMPLEX = 3
    SEMISMOOTH = 4
    SCREENED = 5
    HOMOTOPY = 6
    ACTIVE_SET = 7
    PROXIMAL_NEWTON = 8
    EXACT = 9
    IMAGING = 10
    MULTIPLIERS = 11
    POOLED = 12
    SCANNED = 13


ROUTE_NAMES = tuple(route.name.lower() for route in Route)
