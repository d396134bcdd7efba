"""From the file a person has to a dataset, or to a message that says what is wrong with it.

`formats` recognises the content. Each format's reader gives a `Table` (named columns, which
`tabular` gives their roles) or `Arrays` (X and y already apart, which `arrays` checks). What only
the user can settle is gathered as doubts, which `decisions` makes into one error.
"""

from ssnfit.app.readers.cost import is_plainly_safe, needs_own_process
from ssnfit.app.readers.errors import Decision, OptionValues, ReadError, TooLarge
from ssnfit.app.readers.json_text import load_json
from ssnfit.app.readers.limits import ReadLimits
from ssnfit.app.readers.new_rows import FIND_ID_COLUMN
from ssnfit.app.readers.options import (
    SHARED_OPTIONS,
    Format,
    Model,
    NewRows,
    Reading,
    ReadOptions,
    ReadResult,
)
from ssnfit.app.readers.plink import read_plink
from ssnfit.app.readers.read import (
    content_to_rows,
    dataset_from_json,
    parse_rows,
    read_dataset,
    read_rows,
)
from ssnfit.app.readers.restoration import read_blurred

__all__ = [
    "FIND_ID_COLUMN",
    "SHARED_OPTIONS",
    "Decision",
    "Format",
    "Model",
    "NewRows",
    "OptionValues",
    "ReadError",
    "ReadLimits",
    "ReadOptions",
    "ReadResult",
    "Reading",
    "TooLarge",
    "content_to_rows",
    "dataset_from_json",
    "is_plainly_safe",
    "load_json",
    "needs_own_process",
    "parse_rows",
    "read_blurred",
    "read_dataset",
    "read_plink",
    "read_rows",
]
