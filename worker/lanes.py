"""A worker runs two jobs at once: one from each queue, each in a compute process of its own."""

from dataclasses import dataclass

from ssnfit.config.settings import MIB, Settings
from ssnfit.store.queue import MAIN_QUEUE, SMALL_QUEUE

# On a full machine, small fits, the API and Redis go first. Long fits keep a tenth of their share.
BACKGROUND_NICENESS = 10
_SMALL_JOB_BYTES = 512 * MIB  # so that a worker needs room for only one large job


@dataclass(frozen=True)
class Lane:
    queue: str
    process_name: str
    cpu_seconds: float  # after which a job is moved to the main queue; 0 for no limit
    memory_bytes: int
    niceness: int


def make_lanes(settings: Settings) -> list[Lane]:
    limit = settings.max_job_memory_bytes
    return [
        Lane(MAIN_QUEUE, "ssnfit-compute", 0, limit, BACKGROUND_NICENESS),
        Lane(
            SMALL_QUEUE, "ssnfit-small", settings.small_fit_seconds, min(limit, _SMALL_JOB_BYTES), 0
        ),
    ]
