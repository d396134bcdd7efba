"""A key's use of its quotas."""

from fastapi import Response

from ssnfit.app.dependencies import Owner, Service
from ssnfit.app.problems import problems
from ssnfit.app.routes.common import answer, keyed_router
from ssnfit.schema.limits import Usage

router = keyed_router("/v1/usage", "Service")


@router.get("", response_model=Usage, responses=problems(507))
async def get_usage(service: Service, owner: Owner) -> Response:
    """What your key stores, queues and runs now, and how much it may."""
    return await answer(service, lambda: service.store.quotas.usage(owner))
