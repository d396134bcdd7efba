"""The replies that list a model's coefficients, which may be millions."""

from typing import Literal

from pydantic import BaseModel
from pydantic_core import to_json

from ssnfit.app.submission import Reply
from ssnfit.store.service import Store


class ReadFit(BaseModel):
    """A task for `app.isolation`."""

    kind: Literal["read"] = "read"
    owner: str
    fit_id: str
    part: Literal["fit", "point", "target"] = "fit"
    index: int = 0

    def perform(self, store: Store, *_: object) -> Reply:
        if self.part == "fit":
            fit = store.fits.get(self.owner, self.fit_id)
            return Reply(to_json(fit), fit.id, finished=fit.is_final)
        result = store.fits.result(self.owner, self.fit_id)
        read = result.point if self.part == "point" else result.target
        return Reply(to_json(read(self.index)))
