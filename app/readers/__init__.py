"""From the file a person has to a dataset, or to a message that says what is wrong with it."""

from app.readers.errors import ReadError, TooLarge
from app.readers.limits import ReadLimits
from app.readers.options import Format, Reading, ReadOptions, ReadResult

__all__ = ["Format", "ReadError", "ReadLimits", "ReadOptions", "ReadResult", "Reading", "TooLarge"]
