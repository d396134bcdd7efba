"""What a file's first bytes say it is: a binary format that is read, or one that is refused."""

import re

from ssnfit.app.readers.errors import ReadError
from ssnfit.app.readers.options import Format

SIGNATURE_BYTES = 512

_READ: dict[bytes, Format] = {
    rb"PAR1\x15": "parquet",
    rb"ARROW1\0\0|\xff\xff\xff\xff": "arrow",
    rb"\xd0\xcf\x11\xe0": "xls",
    rb"\x93NUMPY": "npy",
    rb"MATLAB 5\.0 MAT|.{124}(?:\0\x01IM|\x01\0MI)": "mat",
    rb"\x89PNG": "png",
    rb"II[*+]\0|MM\0[*+]": "tiff",
    rb".{344}n\+1\0|.{4}n\+2\0": "nifti",
}
_SAVE = "Save the data as CSV or Parquet"
_UNPACK = "Unpack it, and send the file that holds the data"
_IMAGE = "an image, not a table. To restore it, save it as PNG or TIFF"


def _convert(in_pandas: str, in_r: str) -> str:
    return (
        f"Export it as CSV, or convert it with pandas.{in_pandas}(file).to_parquet(out) in Python "
        f"or write.csv(haven::{in_r}(file), out) in R"
    )


_REFUSED = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\0": (
        f"a Stata file. {_convert('read_stata', 'read_dta')}"
    ),
    rb"\$FL[23]@\(#\)": f"an SPSS file. {_convert('read_spss', 'read_sav')}",
    rb".{40}ASCII SPSS PORT FILE": "an SPSS portable file. Export it as CSV",
    rb"\0{12}\xc2\xea\x81\x60": f"a SAS file. {_convert('read_sas', 'read_sas')}",
    rb"HEADER RECORD\*{7}LIB": f"a SAS transport file. {_convert('read_sas', 'read_xpt')}",
    rb"RD[XAB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file. Load it in R and use write.csv",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file. Save it again with save(file, 'X', 'y', '-v7')",
    rb"[\0-\x02]\0\0\0.{8}[\0\x01]\0\0\0[\x02-\x40]\0\0\0[A-Za-z]": (
        "a MATLAB 4 file. Save it again with save(file, 'X', 'y', '-v7')"
    ),
    rb"FEA1.*\0": "a Feather file of version 1. Write it again with a current Arrow, or as CSV",
    rb"\x80[\x02-\x05]": f"a pickle, which is never loaded. {_SAVE}",
    rb"\x6c\x1b[\0\x01]": (
        "a PLINK .bed file, which needs its .fam and .bim files. The service reads the three as a "
        "`source`, and the library with ssnfit.read_bed"
    ),
    rb"\x89HDF": f"an HDF5 file. {_SAVE}",
    rb"SQLite format 3\0": f"an SQLite database. {_SAVE}",
    rb"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it, or use gzip, bzip2, xz or zip",
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar[\0 ][0 ]": f"a tar, 7z or RAR archive. {_UNPACK}",
    rb"\xff\xd8\xff|GIF8[79]a|BM.{4}\0{4}|RIFF.{4}WEBP": _IMAGE,
    rb".{128}DICM.{0,8}\0|.{344}ni1\0": _IMAGE,
    rb"%PDF-": f"a PDF document. {_SAVE}",
    rb"<\?xml": f"an XML document. {_SAVE}",
    rb"<!DOCTYPE|<!doctype|<html": f"a web page. {_SAVE}",
}


def binary_format(start: bytes) -> Format | None:
    return next((found for key, found in _READ.items() if re.match(key, start, re.DOTALL)), None)


def refuse_by_name(start: bytes) -> None:
    for signature, description in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise ReadError(f"This file is {description}.")
