"""What a worker and its compute process say to each other: a line of JSON, then raw bytes."""

from multiprocessing.connection import Connection
from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter


class Ready(BaseModel):
    kind: Literal["ready"] = "ready"


class Advanced(BaseModel):
    kind: Literal["advanced"] = "advanced"
    done: int


class Finished(BaseModel):
    """Followed by the packed output."""

    kind: Literal["finished"] = "finished"
    done: int
    seconds: float
    cache: Literal["hit", "miss"] | None = None
    figures: str | None = None  # for lists, once a fit is whole


class Split(BaseModel):
    """Followed by the packed draft, if the model is fitted already."""

    kind: Literal["split"] = "split"
    parts: int
    done: int = 0
    cache: Literal["hit", "miss"] | None = None


class Failed(BaseModel):
    kind: Literal["failed"] = "failed"
    code: str
    detail: str


Outcome = Finished | Split | Failed
Reply = Ready | Advanced | Outcome
REPLY: TypeAdapter[Reply] = TypeAdapter(Annotated[Reply, Field(discriminator="kind")])


# Only the byte methods of Connection are used: its others pickle.
def send(connection: Connection, message: BaseModel, payload: bytes = b"") -> None:
    connection.send_bytes(message.model_dump_json().encode() + b"\n" + payload)


def receive(connection: Connection) -> tuple[bytes, bytes]:
    message, _, payload = connection.recv_bytes().partition(b"\n")
    return message, payload
