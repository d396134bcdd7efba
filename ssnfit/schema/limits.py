"""What users see of the limits: their key's use of its quotas, and what a fit would take."""

from pydantic import Field

from ssnfit.schema.validation import Record


class Allowance(Record):
    used: int
    limit: int | None = Field(description="Null if there is none.")


class Usage(Record):
    stored_bytes: Allowance = Field(description="Datasets, fits, predictions and a held upload.")
    queued_fits: Allowance = Field(description="Waiting predictions count too.")
    running_jobs: Allowance = Field(description="Each part of a split fit is a job.")
    running_small_jobs: Allowance = Field(description="Small fits have a queue of their own.")
    max_timeout_seconds: int | None
    max_job_memory_bytes: int


class Estimate(Record):
    """The answer to a dry run. The fit is valid, and nothing was stored or queued."""

    points: int = Field(description="The most that its path can have.")
    memory_bytes: int = Field(description="A guess at its peak, from its sizes alone.")
    least_memory_bytes: int = Field(description="What it cannot do without.")
    max_job_memory_bytes: int = Field(description="It fails if it takes more than this.")
    small: bool = Field(description="Whether it would start in the queue for small fits.")
    timeout_seconds: float
    warnings: list[str]
