"""Which of S3's errors are outages to wait out, and which will not pass by themselves."""

import contextlib
import ssl
from collections.abc import Iterator
from http import HTTPStatus

from boto3.exceptions import Boto3Error
from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    NoCredentialsError,
    ParamValidationError,
)
from urllib3.exceptions import HTTPError

from ssnfit.store.errors import Misconfigured, StorageFull, StoreError, Unavailable, Unreadable

# These come with a status of 4xx, yet the same call may work the next time.
_PASSING = {"RequestTimeout", "ExpiredToken", "OperationAborted", "IncompleteBody", "NoSuchUpload"}
_PASSING_STATUSES = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


@contextlib.contextmanager
def s3_errors(blob: str) -> Iterator[None]:
    try:
        yield
    # While a body is read, botocore lets a fault of TLS through as urllib3 raised it.
    except (ClientError, BotoCoreError, Boto3Error, HTTPError, ssl.SSLError) as error:
        raise _translate(error, blob) from error


def _translate(error: BaseException, blob: str) -> StoreError:
    is_refusal = isinstance(error, NoCredentialsError | ParamValidationError)
    if isinstance(error, ClientError):
        code = error.response.get("Error", {}).get("Code")
        status = error.response.get("ResponseMetadata", {}).get("HTTPStatusCode", 500)
        if code == "NoSuchKey":
            return Unreadable(f"Blob {blob} is missing from the S3 bucket.")
        if status == HTTPStatus.INSUFFICIENT_STORAGE or code == "QuotaExceeded":
            return StorageFull(f"The S3 blob store is full: {error}")
        is_refusal = 300 <= status < 500 and not (code in _PASSING or status in _PASSING_STATUSES)
    if is_refusal:
        return Misconfigured(f"The S3 blob store refuses the service as it is set up: {error}")
    return Unavailable(f"The S3 blob store is not available: {error}")
