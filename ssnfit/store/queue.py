"""The two RQ queues. Each has workers of its own, so that small fits never wait for long ones."""

from typing import Any

from redis import Redis
from rq import Queue
from rq.job import Job, JobStatus
from rq.serializers import JSONSerializer
from rq.utils import now

from ssnfit.config.settings import Settings

# These three are part of the stored format. The function is never imported: our workers run the
# task that the job's id names.
MAIN_QUEUE = "ssnfit"
SMALL_QUEUE = "ssnfit-small"
_TASK = "store.queue.run_task"

QUEUES = (MAIN_QUEUE, SMALL_QUEUE)


def queue_for(estimated_seconds: float, settings: Settings) -> str:
    """Half of a small job's time is left for a wrong estimate."""
    return SMALL_QUEUE if estimated_seconds <= settings.small_fit_seconds / 2 else MAIN_QUEUE


def open_queue(name: str, connection: Redis) -> Queue:
    return Queue(name, connection=connection, serializer=JSONSerializer)


def job_arguments(connection: Redis) -> dict[str, Any]:
    """An RQ job as arguments of the Lua commands that enqueue, which add its id and its queue."""
    job = Job.create(
        _TASK,
        connection=connection,
        serializer=JSONSerializer,
        id="template",
        status=JobStatus.QUEUED,
        timeout=-1,
    )
    job.enqueued_at = now()
    return {f"job_{name}": value for name, value in job.to_dict().items() if value}
