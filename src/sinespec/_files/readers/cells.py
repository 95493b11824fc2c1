"""Delimited text as rows of cells: its encoding, its delimiter, and how it writes numbers."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sinespec._estimator.common.plans import Floats
from sinespec._files.readers.dates import CLOCK, DATE
from sinespec._files.readers.limits import ReadError
from sinespec._files.readers.stream import Request, flag

_ERRORS = r"#(N/?A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)"  # as a spreadsheet shows them
_BLANK = re.compile(
    rf"n/?a|-?nan|<na>|null|none|nil|missing|[-\u2013\u2014]*|[.?]|(?-i:MM)|{_ERRORS}", re.I
)
_GROUPING = " \u00a0\u202f\u2009'\u2019"
_NUMBER = re.compile(
    rf"[-+\u2212]?(?:(?:\d{{1,3}}(?:[{_GROUPING}]\d{{3}})+|\d{{1,3}}(?:,\d{{3}})+(?=\.|,|$)|\d{{1,3}}(?:\.\d{{3}})+(?=,)|\d+)"
    r"(?:[.,]\d*|(?:,\d{3})+)?|[.,]\d+)(?:[ed][-+\u2212]?\d+)?|[-+]?inf(?:inity)?",
    re.IGNORECASE,
)
UNIT = re.compile(
    r"[(\[].*[)\]]|-|%|°?[CFK]|deg\w*|counts?|pp[mb]|(?i:sec(onds?)?)|min|h|days?|UTC|y{2,4}\W.*|hh:.*|a\.u\."
    r"|(?i:volts?|amps?|amperes?|sequence)"
    r"|[nuµμmckMh]?(s|V|A|m|g|N|Pa|Hz|T|W|bar|dB|rad)([/^*²³ ].*)?",
)
_WITH_UNIT = re.compile(rf"(?i:{_NUMBER.pattern})\s*([^\W\d_][\w/^*²³]*|%|°[CFK])")
_COMMENT = re.compile(rf'\s*"?(?!{_ERRORS})(#|%|//|!|@)')
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_BRACKETS = {code: _FULL_WIDTH[code] for code in (0xFF08, 0xFF09, 0xFF3B, 0xFF3D)}
_RULE = re.compile(r"[\s#%,;|+\"]*[-=_*~]{4}[-=_*~\s,;|+\"]*")
_TOP = 300  # lines in which a header may be
_VECTOR = re.compile(r"\(((?:\s*[-+.\d][-+.\deE]*\s+)+[-+.\d][-+.\deE]*)\s*\)")
_NOT_TEXT = (
    "it is not text, and neither its first bytes nor its ending are those of a known format. Give "
    "it its usual ending, or export it as EDF, WAV, HDF5, MAT, NPY or CSV."
)
_SPACES, _SINGLE = " ", ""
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": _SPACES, "none": _SINGLE}
_CONTROL = re.compile(r"[\0-\x08]")
_WHOLE_OR_COMMA = re.compile(r"\s*[-+\u2212]?\d+(,\d+([eE][-+]?\d+)?)?\s*")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool
    quoted: bool


def kind_of(cell: str) -> str:
    """One of "blank", "number", "date" and "text"."""
    if _NUMBER.fullmatch(cell):
        return "number"
    if _BLANK.fullmatch(cell):
        return "blank"
    return "date" if DATE.fullmatch(cell) or CLOCK.fullmatch(cell) else "text"


def unit_in(cell: str) -> str:
    """The unit of a cell such as "0.5 mV"; empty for any other cell."""
    match = _WITH_UNIT.fullmatch(cell)
    return match[1] if match and UNIT.fullmatch(match[1]) else ""


def decode(request: Request, raw: bytes) -> str:
    """The file's text. A legacy code page cannot be told from another, but affects only names."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    encoding = request.encoding or marked
    for first, name in (1, "utf-16-le"), (0, "utf-16-be"):
        if encoding is None and raw[first:400:2].count(0) > 0.4 * len(raw[:400]):
            encoding = name
    if not request.encoding and _CONTROL.search(
        raw[:4096].decode(encoding or "latin-1", "replace")
    ):
        raise ReadError(_NOT_TEXT)
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding and not request.encoding and not marked:
            raise ReadError(_NOT_TEXT) from None
        if encoding:
            raise ReadError(
                f"it cannot be read as {encoding} ({error}); give {flag('encoding')}."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        request.notes.append(
            "The text is not UTF-8 and is read as Windows-1252; if names look wrong, give "
            f"{flag('encoding')}."
        )
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if _CONTROL.search(text):
        raise ReadError(_NOT_TEXT)
    return text


def _tidy(cell: str) -> str:
    """Without padding or single quotes; a number in full-width digits, in plain ones."""
    cell = cell.strip()
    cell = cell[1:-1] if len(cell) > 1 and cell[0] == cell[-1] == "'" else cell
    plain = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
    return plain if plain is cell or _NUMBER.fullmatch(plain) else cell


def _split(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    comments = [bool(_COMMENT.match(line)) or line[:1] == ";" != delimiter for line in lines]
    if delimiter == _SPACES:
        lines = [line.replace("\t", " ").strip() for line in lines]
    # A quotation mark in a comment opens no cell.
    pairs = zip(lines, comments, strict=True)
    lines = [line.replace('"', "") if comment else line for line, comment in pairs]
    reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
    first = 0
    for cells in reader:
        yield Row(first + 1, list(map(_tidy, cells)), comments[first], '"' in lines[first])
        first = reader.line_num


def _score(lines: Sequence[str], delimiter: str) -> float:
    """The share of the cells that are numbers or dates, if most rows split at all."""
    rows = [row.cells for row in _split(lines, delimiter) if row.cells]
    if delimiter != _SINGLE and sum(len(row) > 1 for row in rows) <= len(rows) / 2:
        return 0.0
    cells = (cell for row in rows for cell in row[:50] if kind_of(cell) != "blank")
    words = [kind_of(cell) == "text" and not unit_in(cell) for cell in cells]
    return 1 - sum(words) / len(words) if words else 0.0


def _plain(line: str) -> str:
    """With ordinary brackets and spaces, but for those that group digits."""
    return re.sub(r"(?<!\d)\u00a0|\u00a0(?!\d)", " ", line).translate(_BRACKETS)


def split_rows(text: str, request: Request) -> tuple[list[Row], str]:
    """Every line as a row, and the delimiter."""
    lines = re.split(r"\r*\n|\r", _VECTOR.sub(r" \1 ", text))
    lines[:_TOP] = ["" if _RULE.fullmatch(line) else _plain(line) for line in lines[:_TOP]]
    delimiter = request.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    if delimiter is None:
        filled = [line for line in lines if line.strip() and not _COMMENT.match(line)]
        delimiter = _guess_delimiter(filled, request)
    delimiter = _DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) > 1:
        raise ReadError(
            f"delimiter={delimiter!r} is not known; give one character, 'tab', 'space' or 'none'."
        )
    rows = list(_split(lines, delimiter))
    for row in rows if request.blanks else ():
        row.cells[:] = ["NA" if cell in request.blanks else cell for cell in row.cells]
    return rows, delimiter


def _guess_delimiter(lines: list[str], request: Request) -> str:
    if lines and (unit := unit_in(lines[len(lines) // 2].strip())):  # perhaps a lone column
        lines = [line.rstrip().removesuffix(unit) for line in lines]
    sample = lines[len(lines) // 2 :][:200]
    if sample and all(map(_WHOLE_OR_COMMA.fullmatch, sample)):
        return _lone_comma(lines, sample, request)
    scores = {each: _score(sample, each) for each in ("\t", ";", "|", ",", _SPACES, _SINGLE)}
    # Tabs and semicolons are rarely there by chance, so columns of labels count less.
    scores |= {each: scores[each] + 0.6 for each in "\t;|" if scores[each] > 0}
    return max(scores, key=lambda each: round(scores[each], 1))


def _lone_comma(lines: list[str], sample: list[str], request: Request) -> str:
    """Lines like "3,25" are two whole numbers, or one with a decimal comma."""
    if request.decimal:
        return _SINGLE if request.decimal == "," else ","
    if any("," not in line or re.search(r",0\d|-0,", line) for line in sample):
        return _SINGLE
    titles = [line for line in lines[: len(lines) // 2] if re.search("(?i)[a-df-z]", line)]
    if titles:
        return "," if "," in titles[-1] else _SINGLE
    if (np.diff([int(line.partition(",")[0]) for line in sample]) > 0).all():
        return ","
    raise ReadError(
        f"{sample[0]!r} could be one number with a decimal comma, or two; give {flag('decimal')} "
        "as ',' or '.'."
    )


def decimal_mark(columns: Sequence[Sequence[str]], delimiter: str, request: Request) -> str:
    """The mark that some cell proves, by being no number with thousands grouped by it."""
    if request.decimal:
        return request.decimal
    text = "\n".join("\n".join(column) for column in columns)
    if "," not in text:
        return "."
    proofs = {
        mark: re.search(
            rf"^.*(\{mark}(?!\d{{3}}(?![\deE]))|(?<![\d.,])0?\{mark}|\d{{4}}\{mark}|\{other}\d+\{mark}).*$",
            text,
            re.MULTILINE,
        )
        for mark, other in (".,", ",.")
    }
    if proofs["."] and proofs[","]:
        raise ReadError(
            f"it has both decimal points and commas, as in {proofs['.'][0]!r} and "
            f"{proofs[','][0]!r}; use one."
        )
    if proofs["."] or proofs[","] or delimiter == ";":
        return "." if proofs["."] else ","
    example = next(cell for column in columns for cell in column if "," in cell)
    raise ReadError(
        f"the comma in {example!r} could mark decimals or thousands; give {flag('decimal')} as ',' "
        "or '.'."
    )


def to_numbers(cells: Sequence[str], mark: str) -> tuple[Floats, list[int]]:
    """A column's values, with NaN for blanks; and the rows that hold something else."""
    if mark == ".":
        try:
            return np.array(cells, dtype=float), []
        except ValueError:
            pass
    other = "," if mark == "." else "."
    spelling = str.maketrans(
        {mark: ".", "\u2212": "-", "d": "e", "D": "e", **dict.fromkeys(_GROUPING + other)}
    )
    values, odd = np.full(len(cells), np.nan), []
    for i, cell in enumerate(cells):
        kind = kind_of(cell)
        if kind == "number" and not re.search(rf"\{other}(?!\d{{3}}(?!\d))", cell):
            values[i] = float(cell.translate(spelling))
        elif kind != "blank":
            odd.append(i)
    return values, odd
