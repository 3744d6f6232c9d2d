"""B-H tables as people save them: from a spreadsheet in any locale, from a datasheet, or typed by hand.

Whatever could be read in two ways is refused, with the question that would settle it.
"""

from __future__ import annotations

import codecs
import csv
import math
import re
import unicodedata
from dataclasses import dataclass

import numpy as np

from complexes import Error
from complexes.io.atomic import FilePath, as_path
from complexes.support.arrays import FloatArray
from complexes.support.errors import listing
from spectral.statics.units import MU_0

MOST_TESLA = 5  # B - μ₀H stays below 2.5 T in every material.
LEAST_SATURATING_FIELD = 20  # In A/m. With no header, a column that ends above this cannot be B.

# In the order of preference. None stands for blanks.
_SEPARATORS = ("\t", ";", "|", None, ",")
_TESLA = {"t": 1, "tesla": 1, "teslas": 1, "wb/m2": 1, "vs/m2": 1, "mt": 1e-3, "millitesla": 1e-3}
_TESLA |= {"g": 1e-4, "gs": 1e-4, "gauss": 1e-4, "kg": 0.1, "kgs": 0.1, "kgauss": 0.1, "kilogauss": 0.1}
_OERSTED = 1000 / (4 * math.pi)
_AMPERES_PER_METRE = {"a/m": 1, "am-1": 1, "apm": 1, "at/m": 1, "ka/m": 1e3, "kam-1": 1e3, "a/cm": 100, "a/mm": 1e3}
_AMPERES_PER_METRE |= {"oe": _OERSTED, "oersted": _OERSTED, "oersteds": _OERSTED, "koe": 1e3 * _OERSTED}
_UNITS = {"B": _TESLA, "J": _TESLA, "H": _AMPERES_PER_METRE}
_NAMES = {
    "J": r"j(max|peak)?|.*polari[sz]ation.*",
    "B": r"b(max|peak)?|.*(flux ?density|indu[ck]tion|flussdichte).*",
    "H": r"h(max|peak)?|.*(field ?strength|field intensity|magneti[sz]ing (force|field)|feldst(ä|ae)rke).*",
}
_NUMBER = re.compile(r"[+-]?(\d[\d.,' ]*|[.,]\d+)([ed][+-]?\d+)?", re.IGNORECASE)
_COMMENT = re.compile(r"#|%|//|!")


@dataclass(frozen=True)
class CurveTable:
    """B in tesla and H in A/m, with the line of the file that each point is on."""

    B: FloatArray
    H: FloatArray
    lines: list[int]


@dataclass(frozen=True)
class _FileRow:
    line: int
    cells: list[str]
    is_comment: bool

    @property
    def number_count(self) -> int:
        return 0 if self.is_comment else sum(bool(_NUMBER.fullmatch(cell)) for cell in self.cells)


@dataclass(frozen=True)
class _Column:
    """The `quantity` is B, H or J, and `to_si` is None if the header gives a unit that is not known."""

    index: int
    title: str
    quantity: str
    to_si: float | None


def read_table(path: FilePath) -> CurveTable:
    """The points of the curve in a text file, in SI units, from the lowest."""
    try:
        return _parsed(_decoded(as_path(path).read_bytes()))
    except OSError as fault:
        raise Error(f"cannot read the B-H curve {path}: {fault.strerror}") from None
    except (Error, csv.Error) as fault:
        raise Error(f"{path}: {fault}") from None


def _decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise Error("this is not a text file; save the table as CSV")

    # This makes plain characters of superscripts and of spaces that do not break.
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'").replace("\x1a", "")


def _cells(text: str, separator: str | None) -> list[str]:
    if separator is None:
        # A unit in brackets belongs to the name before it.
        cells = re.findall(r'(?:"[^"]*"|\S+)(?:\s+[(\[][^)\]]*[)\]])?', text)
    else:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _rows(text: str, separator: str | None) -> list[_FileRow]:
    """The lines that are not empty. Comments are kept, as one may be the header."""
    rows = []
    for line, content in enumerate(text.splitlines(), 1):
        is_comment = bool(_COMMENT.match(content.lstrip()))
        kept = content.lstrip("#%/! ") if is_comment else re.split(r"\s(?:#|//)", content)[0]
        cells = _cells(kept, separator)
        if any(cells):
            rows.append(_FileRow(line, cells, is_comment))
    return rows


def _split(text: str) -> list[_FileRow]:
    """The rows, by the separator that gives the most of them two numbers.

    A comma comes last, since it also cuts a decimal comma in two.
    """

    def score(rows: list[_FileRow]) -> int:
        return sum(row.number_count >= 2 and not row.cells[0].endswith(",") for row in rows)

    candidates = [_rows(text, separator) for separator in _SEPARATORS]
    best = max(map(score, candidates))
    if not best:
        raise Error("no line holds two numbers; the table needs a column of B and a column of H")
    return next(rows for rows in candidates if score(rows) > best / 2)


def _column(index: int, title: str) -> _Column | None:
    """What a title such as ``B (T)``, ``H_kA_per_m`` or ``Flux density / mT`` says, if it is about the curve."""
    text = title.lower().replace("_", " ").replace(" per ", "/")
    bracketed = re.findall(r"[(\[{]([^)\]}]*)[)\]}]", text)
    words = re.sub(r"[(\[{].*[)\]}]", " ", text).strip()

    # The name ends where the unit starts: at a bracket, a slash, a comma, or any blank.
    readings = [(words, bracketed[-1])] if bracketed else []
    readings += [(words[: gap.start()], words[gap.end() :]) for gap in re.finditer(r" in |\s*[/,]\s*|\s+", words)]
    readings.append(("", words))
    for name, unit in readings:
        symbol = re.sub(r"[\s^*·.]", "", unit)
        quantity = _quantity(name) or ("B" if symbol in _TESLA else "H")
        is_other = re.search(r"μ|\bmu|magneti[sz]ation|^m$", name) and not _quantity(name)
        if symbol in _UNITS[quantity] and not is_other:
            return _Column(index, title, quantity, _UNITS[quantity][symbol])

    named = _quantity(words) or _quantity(re.split(r" in |/|,", words)[0])
    if named is None:
        return None
    has_unit = any(not _quantity(part) for part in bracketed) or re.search(r" in |/", words)
    return _Column(index, title, named, None if has_unit else 1.0)


def _quantity(name: str) -> str | None:
    short = re.sub(r"[\s-]+(field|values?|data|curve.*)$|\|", "", name.strip())
    return next((q for q, pattern in _NAMES.items() if re.fullmatch(pattern, name.strip()) or short == q.lower()), None)


def _columns(titles: list[str]) -> list[_Column]:
    found = [_column(index, title) for index, title in enumerate(titles) if title]
    return [column for column in found if column is not None]


def _header(rows: list[_FileRow]) -> tuple[int, list[_Column]] | None:
    """The first row of the data, and the columns, from the last header above them that names both quantities."""
    found = None
    for place, row in enumerate(rows):
        if row.number_count >= 2 and found:
            break
        titles = row.cells
        if row.number_count >= 2 or len({column.quantity == "H" for column in _columns(titles)}) < 2:
            continue

        # Units may have a row of their own, under the names.
        if found and found[0] == place and len(rows[place - 1].cells) == len(titles):
            above = rows[place - 1].cells
            titles = [
                f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in zip(above, titles, strict=True)
            ]
            titles = titles if all(column.to_si for column in _columns(titles)) else row.cells
        found = place + 1, _columns(titles)
    return found


def _chosen(columns: list[_Column], quantities: str) -> _Column:
    """The one column of the first of these quantities that the table has."""
    quantity = next(q for q in quantities if any(column.quantity == q for column in columns))
    matches = [column for column in columns if column.quantity == quantity]
    if len(matches) > 1:
        raise Error(f"which of the columns {listing(c.title for c in matches)} is {quantity}? Keep only that one")
    if matches[0].to_si is None:
        known = "A/m, kA/m, A/cm or Oe" if quantity == "H" else "T, mT, G or kG"
        raise Error(f"the unit of the column {matches[0].title!r} is not known; it may be {known}")
    return matches[0]


def _data(rows: list[_FileRow], titles: list[str]) -> list[_FileRow]:
    """The rows without comments, the header repeated on a new page, or notes at the end."""
    kept = [row for row in rows if not row.is_comment and row.cells != titles]
    kept = [row for row in kept if not re.fullmatch(r"[-=_+: |]*", "".join(row.cells))]
    while kept and kept[-1].number_count < 2 and re.match(r"(?i)(?!n/?a)[^\d.,+-]", "".join(kept[-1].cells)):
        kept.pop()
    if not kept:
        raise Error("there are no numbers under the header")
    return kept


def _cell(row: _FileRow, index: int) -> str:
    cell = row.cells[index] if index < len(row.cells) else ""
    if not _NUMBER.fullmatch(cell):
        what = repr(cell) if cell else "nothing"
        raise Error(f"line {row.line} has {what} in column {index + 1}, where a number should be")
    return cell.lower().replace("d", "e")


def _value(cell: str, decimal_mark: str) -> float | None:
    """None if the cell is no number with this decimal mark. The other mark may part thousands."""
    group_mark = "[,' ]" if decimal_mark == "." else "[.' ]"
    whole = rf"\d*|[1-9]\d{{0,2}}({group_mark}\d{{3}})+"
    if not re.fullmatch(rf"[+-]?({whole})({re.escape(decimal_mark)}\d*)?(e[+-]?\d+)?", cell):
        return None
    return float(re.sub(group_mark, "", cell).replace(decimal_mark, "."))


def _values(rows: list[_FileRow], indices: list[int]) -> FloatArray:
    """These columns as (rows, 2), with the one decimal mark that suits all their cells."""
    cells = [(row.line, _cell(row, index)) for row in rows for index in indices]
    by_point = [_value(cell, ".") for _, cell in cells]
    by_comma = [_value(cell, ",") for _, cell in cells]

    values = min(by_point, by_comma, key=lambda reading: reading.count(None))
    if None in values:
        line, cell = cells[values.index(None)]
        raise Error(f"line {line} has {cell!r}, which is not written as the other numbers are; use one decimal mark")
    if None not in by_comma and by_comma != values:
        for (line, cell), value in zip(cells, by_comma, strict=True):
            if "," in cell:
                raise Error(f"is {cell!r} on line {line} {value:g} or {cell.replace(',', '')}? Write it with no comma")
    return np.reshape(np.array(values, float), (-1, 2))


def _check_widths(rows: list[_FileRow], titles: list[str]) -> None:
    """A number beyond the last title is the sign of a decimal comma that was taken for a separator."""
    for row in rows:
        if any(_NUMBER.fullmatch(cell) for cell in row.cells[len(titles) :]):
            raise Error(
                f"line {row.line} has more numbers than the header has titles. Give each column one title, and part "
                "the columns by semicolons if the numbers hold commas"
            )


def _without_header(rows: list[_FileRow]) -> tuple[list[_FileRow], FloatArray]:
    """The rows of data, and B and H, told apart by their sizes."""
    first = next(place for place, row in enumerate(rows) if row.number_count >= 2)
    question = "which column is B, and which is H? Put a header above them, such as: B (T), H (A/m)"
    data = _data(rows[first:], [])
    if any(row.number_count > 2 for row in data):
        raise Error(f"there are more than two columns; {question}")

    # A title that was not understood may hold a unit.
    if first and sum(map(bool, rows[first - 1].cells)) > 1 and _columns(rows[first - 1].cells):
        raise Error(f"line {rows[first - 1].line} does not name both quantities; {question}")
    values = _values(data, [index for index, cell in enumerate(data[0].cells) if _NUMBER.fullmatch(cell)])
    largest = values.max(axis=0)
    if largest.min() > MOST_TESLA or largest.max() < LEAST_SATURATING_FIELD:
        raise Error(question)
    return data, values[:, np.argsort(largest)]


def _parsed(text: str) -> CurveTable:
    rows = _split(text)
    header = _header(rows)
    if header is None:
        data, points = _without_header(rows)
    else:
        start, columns = header
        flux = _chosen(columns, "BJ")
        field = _chosen(columns, "H")
        data = _data(rows[start:], rows[start - 1].cells)
        _check_widths(data, rows[start - 1].cells)
        points = _values(data, [flux.index, field.index]) * np.array([flux.to_si, field.to_si], float)
        if flux.quantity == "J":
            points[:, 0] += MU_0 * points[:, 1]
        if (points[:, 0] - MU_0 * points[:, 1]).max() > MOST_TESLA:
            raise Error(
                f"the column {flux.title!r} reaches {points[:, 0].max():g} T, which no material does. Are the titles "
                "exchanged, or is it in another unit? Name that in the header, as in: B (mT)"
            )

    # A table may be listed from the top down, and may say a point twice.
    kept = np.flatnonzero(np.append(True, np.diff(points, axis=0).any(axis=1)))
    if (np.diff(points[kept], axis=0) < 0).all():
        kept = kept[::-1]
    return CurveTable(points[kept, 0], points[kept, 1], [data[row].line for row in kept])
