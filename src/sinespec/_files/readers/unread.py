"""Formats that we know and do not read, each with the way round."""

import re

_NEO, _PANDAS = "Neo (neo.io)", "pandas"
# The name, a pattern for the first bytes, the endings, and a library that reads it.
_UNREAD = (
    ("a Universal File (UFF)", rb"\s{0,8}-1 *\r?\n +\d{1,4}b?\s", ".uff .unv", "pyuff"),
    ("an old Excel workbook, or another OLE file", rb"\xd0\xcf\x11\xe0", "", "a spreadsheet"),
    ("an OpenDocument sheet", rb"PK.{28}mimetypeapplication/vnd.oasis", ".ods", "a spreadsheet"),
    ("Feather or Arrow", rb"ARROW1|FEA1", "", _PANDAS),
    ("an SQLite database", rb"SQLite format 3", "", _PANDAS),
    ("JSON", rb"\s*(\[\s*[\[{]|\{\s*\n)", ".json .jsonl", _PANDAS),
    ("XML or HTML", rb"(\xef\xbb\xbf)?\s*<(\?xml|!DOCTYPE|html)", "", _PANDAS),
    ("R data", rb"RD[AX]\d\n", ".rds .rdata", "pyreadr"),
    ("Axon ABF", rb"ABF[ 2]", "", "pyabf"),
    (
        "a format of electrophysiology",
        rb"NEURALEV|PLEX|NEX[15]|######## Neuralynx",
        ".smr .smrx .rhd .rhs .tev .ibw",
        _NEO,
    ),
    ("XDF", rb"XDF:", "", "pyxdf"),
    ("ASAM MDF", rb"(MDF     |UnFinMF )\d", "", "asammdf"),
    ("C3D", None, ".c3d", "ezc3d"),
    ("BIOPAC AcqKnowledge", None, ".acq", "bioread"),
    (
        "an oscilloscope's own format",
        rb".{0,20}WAVEDESC|:WFMPRE|..:WFM#",
        ".wfm .isf",
        "its maker's software",
    ),
    ("a LIGO frame", rb"IGWD\0", "", "GWpy"),
    ("FITS", rb"SIMPLE  =", "", "Astropy"),
    ("GRIB", rb"GRIB...[\x01\x02]", "", "cfgrib"),
    ("ROOT", rb"root\0", "", "uproot"),
    ("HDF4", rb"\x0e\x03\x13\x01", "", "pyhdf"),
    ("netCDF with 64-bit data", rb"CDF\x05", "", "netCDF4"),
    ("NASA's CDF", rb"\xcd[\xf2\xf3]", "", "cdflib"),
    ("DICOM", rb".{128}DICM", "", "pydicom"),
    ("AAC or a video", rb"....ftyp|\x1aE\xdf\xa3", ".aac .wma", "FFmpeg"),
    ("an archive of another kind", rb"7z\xbc|Rar!|\x28\xb5\x2f\xfd", "", "an archiver"),
    ("a tar archive", rb".{257}ustar", "", "an archiver"),
    ("USGS SMC", rb"\d (UN)?CORRECTED ACCELEROGRAM", ".smc", "gmprocess"),
)


def why_unread(name: str, head: bytes) -> str | None:
    for what, signature, endings, way in _UNREAD:
        if (signature and re.match(signature, head, re.DOTALL)) or name.endswith(
            tuple(endings.split())
        ):
            return (
                f"it is {what}, which is not read here. Open it with {way}, and save CSV, WAV or "
                "NPY, or give psd the array."
            )
    return None
