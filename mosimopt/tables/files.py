"""A CSV or Excel file as rows of cells, whatever its encoding and separator."""

import codecs
import csv
import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import charset_normalizer
import pandas as pd

from mosimopt.core.sqlite_files import is_foreign
from mosimopt.tables.words import folded

MAX_BYTES, MAX_UNPACKED_BYTES, MAX_CELLS = 20_000_000, 100_000_000, 5_000_000
#: The header is looked for in so many rows.
MAX_TITLE_ROWS = 100
_SEPARATORS = (",", ";", "\t", "|", " ")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
#: The usual code pages of spreadsheets. A detector alone often errs on a page of numbers.
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949")
_SAMPLE_BYTES = 200_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_JOURNAL_SUFFIXES = (".db", ".sqlite", ".sqlite3", ".journal")

Rows = Sequence[Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Rows of cells. ``separator`` is that of a text file, and ``name`` that of a worksheet."""

    rows: Rows
    separator: str = ""
    name: str = ""


def is_journal(path: str | os.PathLike[str]) -> bool:
    """Whether a path is meant as a journal, and not as a table."""
    file = Path(path).expanduser()
    is_sqlite = file.is_file() and file.stat().st_size and not is_foreign(file.absolute())
    return bool(is_sqlite) or file.suffix.lower() in _JOURNAL_SUFFIXES


def read_sheets(
    path: str | os.PathLike[str], words: Iterable[Any], merit: Callable[[Rows], int]
) -> list[Sheet]:
    """Return a file's sheets.

    The ``words`` that it should hold settle a text's encoding, and the ``merit`` of its first rows
    the separator.
    """
    file = Path(path).expanduser()
    if not file.is_file():
        kind = IsADirectoryError if file.is_dir() else FileNotFoundError
        raise kind(f"There is no file at '{file}'.")
    _refuse_past(file.stat().st_size, MAX_BYTES, "bytes", file)
    content = file.read_bytes()
    if content.startswith((_ZIP, _OLD_EXCEL)):
        return _worksheets(content, file)
    text = _decoded(content, words).lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        raise ValueError(f"'{file}' is neither CSV nor Excel.")
    separator = max(_SEPARATORS, key=lambda s: merit(_first_rows(text, s)))
    try:
        return [Sheet(_within_limit(_split(text, separator), file), separator)]
    except csv.Error as error:
        raise ValueError(f"'{file}' is no CSV file, or a quote is not closed: {error}.") from None


def _refuse_past(size: int, limit: int, unit: str, file: Path) -> None:
    if size > limit:
        raise ValueError(
            f"'{file}' has more than the {limit:,} {unit} that a table's file may have. Read it "
            "yourself and pass a DataFrame."
        )


def _within_limit(rows: Iterable[Sequence[Any]], file: Path) -> Rows:
    kept, n_cells = [], 0
    for row in rows:
        kept.append(row)
        n_cells += len(row) + 1
        _refuse_past(n_cells, MAX_CELLS, "cells", file)
    return kept


def _split(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)


def _first_rows(text: str, separator: str) -> Rows:
    try:
        return list(islice(_split(text[:_SAMPLE_BYTES], separator), MAX_TITLE_ROWS))
    except csv.Error:
        return []


def _decoded(content: bytes, words: Iterable[Any]) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace")
    sample = content[:_SAMPLE_BYTES]
    if 4 * sample.rstrip(b"\x00").count(0) > len(sample):
        is_little = sample[1::2].count(0) > sample[::2].count(0)
        return content.decode("utf-16-le" if is_little else "utf-16-be", errors="replace")
    try:
        return content.decode()
    except UnicodeDecodeError:
        pass
    odd = b"\n".join(line for line in content.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    detected = [match.encoding for match in charset_normalizer.from_bytes(odd)]
    known = {word for word in map(folded, words) if not word.isascii()}

    def n_recognised(encoding: str) -> int:
        text = odd.decode(encoding, errors="replace")
        in_numbers = set(re.findall("(?<=\\d) ?[€£¥\xa0]|[€£¥](?= ?\\d)", text))
        return sum(map(folded(text).__contains__, known)) + bool(in_numbers)

    single = [name for name in detected if not name.startswith(("utf_16", "utf_32"))]
    return content.decode(max([*_CODE_PAGES, *single, "utf-8"], key=n_recognised), errors="replace")


def _worksheets(content: bytes, file: Path) -> list[Sheet]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            if content.startswith(_ZIP):
                return list(_new_worksheets(content, file))
            frames = pd.read_excel(
                io.BytesIO(content), None, header=None, dtype=object, na_filter=False, engine="xlrd"
            )
            return [Sheet(frame.to_numpy().tolist(), name=name) for name, frame in frames.items()]
    except ImportError:
        raise ImportError(
            f"Reading '{file}' needs mosimopt's 'excel' extra: pip install openpyxl xlrd. "
            "Or save it as CSV."
        ) from None
    except Exception as error:
        if str(file) in str(error):
            raise
        raise ValueError(
            f"'{file}' cannot be read as an Excel workbook ({error}). It may be damaged or have a "
            "password. Save it again as .xlsx or CSV."
        ) from None


def _new_worksheets(content: bytes, file: Path) -> Iterator[Sheet]:
    """Read row by row. pandas would fill the whole rectangle up to a stray cell first."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(part.file_size for part in archive.infolist())
    _refuse_past(unpacked, MAX_UNPACKED_BYTES, "unpacked bytes", file)
    for sheet in openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=True
    ).worksheets:
        sheet.reset_dimensions()  # some programs state them wrongly
        yield Sheet(_within_limit(sheet.iter_rows(values_only=True), file), name=sheet.title)
