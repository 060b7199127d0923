"""Tables of inputs and outputs over time, as spreadsheets read and save them."""

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO

import numpy as np

from .._errors import FileAccessError
from .._model.checks import printable
from .._model.system import System
from .._types import Array
from .formats.text import decode, number_in, read_table
from .limits import FileFault, check_bytes
from .variable import reading
from .writing.write import replace_files

#: A spreadsheet takes what starts so for a formula, even within quotes.
_FORMULA = tuple("=+-@")
_TIME = re.compile(r"TIME\b")


def read_inputs(path: Path, system: System) -> tuple[Array, Array, list[str]]:
    """The times, a row of inputs for each, and notes. A heading sets the order of the columns."""
    if not path.is_file():
        raise FileAccessError(f"{path} is no file: give a table of the times and the inputs")
    with reading(str(path)):
        check_bytes(path.stat().st_size)
        lines = decode(path.read_bytes()).split("\n")
        # The name of a port can look like a number, but that of the time does not.
        first = next((k for k, line in enumerate(lines) if _starts_with_number(line)), len(lines))
        table = read_table("\n" * first + "\n".join(lines[first:]), one_column=False)[0]
        if table.shape[1] != 1 + system.inputs:
            raise FileFault(
                f"it has {table.shape[1]} columns, and needs {1 + system.inputs}: the time, and "
                f"then {', '.join(system.input_names) or 'each input'}"
            )
        heading = next((line for line in lines[:first][::-1] if line.strip(' \t,;"')), "")
        order, notes = _order(_titles(heading), system._port_names[0])
        table = table[:, order]
        if not np.isfinite(table).all() or table[:, 0].imag.any():
            raise FileFault("every entry must be a finite number, and every time a real one")
        times = table[:, 0].real
        if (late := np.flatnonzero(np.diff(times) <= 0)).size:
            raise FileFault(
                f"the time {times[late[0] + 1]:g} follows {times[late[0]]:g}, but the times must "
                "increase. For a jump, give two that are close"
            )
    return times, table[:, 1:], notes


def _starts_with_number(line: str) -> bool:
    word = re.split(r"[;,\s]", line.strip(' \t"\xa0'))[0].strip('"')
    return word.lower() not in ("i", "j") and number_in(word) is not None


def _titles(heading: str) -> list[str]:
    separator = next((mark for mark in ";\t," if mark in heading), " ")
    fields = next(csv.reader([heading.strip()], delimiter=separator, skipinitialspace=True))
    titles = [field.strip().removeprefix("'").upper() for field in fields]
    return titles[:1] + list(filter(None, titles[1:]))


def _order(titles: list[str], names: Sequence[str]) -> tuple[list[int], list[str]]:
    """The column of the time, and then that of each input."""
    wanted, columns = [name.upper() for name in names], list(range(1 + len(names)))
    clocks = [k for k, title in enumerate(titles) if _TIME.match(title) and title not in wanted]
    time = columns.pop(clocks[0] if len(clocks) == 1 and len(titles) == len(columns) else 0)
    others = titles[:time] + titles[time + 1 :]
    if sorted(others) == sorted(set(wanted)) == sorted(wanted):
        return [time, *(columns[others.index(name)] for name in wanted)], []
    notes = []
    if others and not clocks and all(number_in(title) is not None for title in others):
        notes.append("a line with numbers, but without a time, was taken for a heading")
    elif others and len(names) > 1:
        notes.append(f"the columns were taken in the order {', '.join(names)}")
    return [time, *columns], notes


def write_outputs(path: Path, system: System, times: Array, outputs: Array) -> None:
    names = map(printable, system._port_names[1])
    titles = ["'" * name.lstrip().startswith(_FORMULA) + name for name in names]

    def write(file: IO[bytes]) -> None:
        # Excel needs the byte-order mark to read anything but ASCII.
        plain = "".join(titles).isascii()
        text = io.TextIOWrapper(file, "utf-8" if plain else "utf-8-sig", newline="")
        table = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
        table.writerow(["time", *titles])
        table.writerows(
            [time, *row] for time, row in zip(times.tolist(), outputs.tolist(), strict=True)
        )
        text.detach()

    replace_files({path: write})
