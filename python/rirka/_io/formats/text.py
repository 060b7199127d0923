"""Text as people save it: decoding, Fortran's exponents, and plain tables for B, C and D."""

import codecs
import io
import re

import numpy as np

from ... import _core
from ..._config import available_threads
from ..._types import Array
from ..limits import FileFault

_FORTRAN_EXPONENTS = str.maketrans({"D": "e", "d": "e", "\N{MINUS SIGN}": "-", "\xa0": " "})
#: A spreadsheet's error value is not a comment: dropping it would drop a row.
_COMMENT = re.compile(r"%|#(?!N/A|[A-Z/0]+[!?])")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes) -> str:
    """With every line ending as a newline. Only comments can hold what is not ASCII."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise
        text = data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def number_in(token: str) -> complex | None:
    token = token.translate(_FORTRAN_EXPONENTS)
    token = re.sub(r"i(?=\)?$)", "j", token)
    # Python would read 1_0 as ten, and a spreadsheet's negative (2) as two.
    if "_" in token or ("(" in token and "j" not in token):
        return None
    try:
        return complex(token)
    except ValueError:
        return None


def read_columns(body: str | bytes, first_line: int) -> Array:
    """Real numbers in columns, skipping blank lines and comments after %."""
    data = body.encode("latin-1", "replace") if isinstance(body, str) else body
    if (plain := _core.plain_columns(data, available_threads())) is not None:
        return plain
    body = body if isinstance(body, str) else decode(body)
    if not re.search(r"(?m)^[^\S\n]*[^%\s]", body):
        return np.zeros((0, 0))
    try:
        numbers = io.BytesIO(body.translate(_FORTRAN_EXPONENTS).encode("latin-1", "replace"))
        return np.loadtxt(numbers, comments="%", ndmin=2, encoding="latin-1")
    except ValueError as error:
        width = 0
        for line, text in enumerate(body.split("\n"), first_line):
            tokens = text.partition("%")[0].split()
            for token in tokens:
                if number_in(token) is None:
                    raise FileFault(_not_a_number(line, token)) from None
            width = width or len(tokens)
            if len(tokens) not in (0, width):
                raise FileFault(_ragged(line, len(tokens), width)) from None
        raise FileFault(f"its entries cannot be read: {error}") from None


def _not_a_number(line: int, token: str) -> str:
    hint = "; write decimal points, and no separators of thousands" if "," in token else ""
    return f"line {line}: {token[:40]!r} is not a number{hint}"


def _ragged(line: int, count: int, width: int) -> str:
    return f"line {line} has {count} values, where the lines before have {width}: is it cut short?"


def read_table(text: str, one_column: bool = True) -> tuple[Array, str]:
    """One row of the matrix on each line, separated by semicolons, tabs, commas or spaces. With a
    note if a column is empty. Unless it may have `one_column`, "1,5" is two numbers."""
    if "matrixmarket" in text[:200].lower():
        raise FileFault("its Matrix Market header is damaged: it must start with %%MatrixMarket")
    if re.fullmatch(r"[-+\d.eE \n]+", text):  # the usual case, and the only one that can be huge
        try:
            if (plain := read_columns(text, 1)).size:
                return plain, ""
        except FileFault:
            pass  # a title, or a fault that the slow way names better
    lines = [(k, _COMMENT.split(line)[0]) for k, line in enumerate(text.split("\n"), 1)]
    lines = [(k, line) for k, line in lines if line.strip(' \t,;"\xa0')]
    # Titles and column names: lines at the top, none of whose fields is a number.
    first = next((i for i, (_, line) in enumerate(lines) if _holds_numbers(line)), len(lines))
    titles, lines = lines[:first], lines[first:]
    if not lines:
        raise FileFault("it holds no numbers, and is in none of the formats that rirka reads")
    separator = next((s for s in ";\t," if any(s in line.strip("; \t") for _, line in lines)), None)
    if titles and separator and titles[-1][1].startswith(separator):
        raise FileFault("its first column has no name, so it looks like row labels: remove it")
    rows = [(k, _fields(line, separator)) for k, line in lines]
    if separator == "," and one_column:
        _refuse_decimal_commas(rows)
    elif any("," in field for _, row in rows for field in row):
        rows = _with_decimal_points(rows)
    table = np.empty((len(rows), len(rows[0][1])), dtype=complex)
    for target, (line, row) in zip(table, rows, strict=True):
        if len(row) != len(target):
            raise FileFault(_ragged(line, len(row), len(target)))
        for column, field in enumerate(row):
            value = number_in(field)
            if value is None:
                raise FileFault(_not_a_number(line, field))
            target[column] = value
    empty = separator and len(lines[0][1].strip(" ").split(separator)) > table.shape[1]
    note = f"its column {table.shape[1] + 1} is empty, and was left out" if empty else ""
    return table if table.imag.any() else table.real, note


def _holds_numbers(line: str) -> bool:
    fields = [field.strip(' "') for field in re.split("[;,\t]", line)]
    words = fields[0].split()
    return any(number_in(f) is not None for f in fields + words[:1] if f not in ("i", "j", "J"))


def _fields(line: str, separator: str | None) -> list[str]:
    line = line.rstrip("; \t" + (separator or ""))
    if separator == "\t" and " " in line.strip():
        separator = None
    if separator == "," and re.search(r'"[^",]*\d,\d[^",]*"', line):
        raise FileFault("it has commas inside numbers: write decimal points")
    return [field.strip().strip('"').strip() for field in line.split(separator)]


def _refuse_decimal_commas(rows: list[tuple[int, list[str]]]) -> None:
    """Two columns "1,5" could as well be one column of 1.5."""
    if any(len(row) != 2 for _, row in rows):
        return
    if all(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", ",".join(row)) for _, row in rows):
        for line, row in rows:
            if len(row[1]) > 1 or (row[0] == "0" and row[1] not in "01"):
                raise FileFault(
                    f"line {line}: {','.join(row)!r} may be two numbers or one with a decimal "
                    "comma: write decimal points, or separate columns with semicolons"
                )


def _with_decimal_points(rows: list[tuple[int, list[str]]]) -> list[tuple[int, list[str]]]:
    """Beside another separator, a comma is decimal unless it could group thousands."""
    fields = [(line, field) for line, row in rows for field in row]
    commas = [(line, field) for line, field in fields if "," in field]
    grouped = all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", field) for _, field in commas)
    if grouped or any("." in field for _, field in fields):
        raise FileFault(_not_a_number(*commas[0]))
    return [(line, [field.replace(",", ".") for field in row]) for line, row in rows]
