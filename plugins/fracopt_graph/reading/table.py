"""Split delimited text into rows of cells."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from fracopt_graph.reading.request import Request, counted
from fracopt_graph.reading.text import COMMENT_MARKS
from fracopt_graph.reading.weights import is_number

Row = tuple[str, ...]

SAMPLE_ROWS = 200
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!")

_DELIMITER_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_QUOTED = re.compile(r'(?<!\w)"[^"]*"')
_TRAILING_COMMENT = re.compile(r"\s#\s[^\"]*$")
_SPACED_ROW_WITH_COMMAS = re.compile(r"[^\s,]+\s+[^\s,]+(\s+[-+]?\d[\d.,eE+-]*)+")
_NETWORKX_DATA = re.compile(r"(?<=[\s,;])\{('.*)?\}\s*$")


@dataclass
class Table:
    """Rows with their line numbers, and the comments above the first. " " is any white space."""

    rows: list[Row]
    lines: list[int]
    delimiter: str
    comments: list[tuple[int, str]]

    def drop_first(self, count: int) -> None:
        del self.rows[:count], self.lines[:count]

    def usual_width(self) -> int:
        widths = Counter(len(row) for row in self.rows[:SAMPLE_ROWS] if filled(row) > 1)
        last = len(self.rows[:SAMPLE_ROWS][-1])
        return max(widths, key=lambda width: (widths[width], width == last), default=2)

    def sample(self, column: int) -> list[str]:
        return [row[column] for row in self.rows[:SAMPLE_ROWS] if column < len(row)]


def filled(row: Row) -> int:
    return len(row) - row.count("")


def split_row(line: str, delimiter: str) -> Row:
    if '"' in line:
        spaced = line.replace("\t", " ").strip() if delimiter == " " else line
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        return tuple(map(str.strip, cells))
    return tuple(line.split() if delimiter == " " else map(str.strip, line.split(delimiter)))


def read_table(request: Request, lines: list[str]) -> Table:
    numbers, contents, comments = _without_comments(lines)
    if not contents:
        raise request.error("the file has only comments")
    declared = _DELIMITER_LINE.fullmatch(contents[0])
    if declared:
        del numbers[0], contents[0]
    if contents and _NETWORKX_DATA.search(contents[-1]):
        contents = _with_networkx_weights(request, contents)
    delimiter = declared[1] if declared else _find_delimiter(contents[:SAMPLE_ROWS])
    table = Table([], [], delimiter, [])
    source = zip(numbers, contents, strict=True)
    for number, content in source:
        if "#" in content and delimiter in " \t":
            content = _TRAILING_COMMENT.sub("", content)
        while '"' in content and _ends_inside_quotes(content, delimiter):
            following = next(source, None)
            if following is None or len(content) > 10_000:
                raise request.error("a quotation mark is never closed", number)
            request.notes.append("Read line breaks inside quotes as spaces.")
            content += " " + following[1]
        try:
            row = split_row(content, delimiter)
        except csv.Error as error:
            raise request.error(f"the row cannot be split ({error})", number) from error
        if any(row):
            table.rows.append(row)
            table.lines.append(number)
    if not table.rows:
        raise request.error("the file has no edges")
    top, second = table.rows[0], table.rows[:2][-1]
    if 1 < len(top) == len(second) - 1 and all(content[0] == '"' for content in contents[:3]):
        table.rows[0] = ("", *top)  # R gives its column of row names no title
    _sort_comments(request, table, comments)
    _drop_empty_columns(table)
    return table


def _without_comments(lines: list[str]) -> tuple[list[int], list[str], list[tuple[int, str]]]:
    numbers, contents, comments = [], [], []
    for number, line in enumerate(lines, 1):
        start = line.lstrip()
        if start.startswith(COMMENT_MARKS) and not start.startswith(SPREADSHEET_ERRORS):
            comments.append((number, start))
        elif start:
            numbers.append(number)
            contents.append(line)
    return numbers, contents, comments


def _ends_inside_quotes(content: str, delimiter: str) -> bool:
    """A quote opens a cell only at the cell's start, so 5" disk is a plain name."""
    if content.count('"') % 2 == 0:
        return False
    before = _QUOTED.sub("_", content).partition('"')[0]
    return not before.strip() or before.endswith((delimiter, delimiter + " "))


def _with_networkx_weights(request: Request, contents: list[str]) -> list[str]:
    """Replace the dictionary that `networkx.write_edgelist` puts on each row by its weight."""
    name = request.weight if isinstance(request.weight, str) else "weight"
    entry = re.compile(rf"'{re.escape(name)}': (?:np\.\w+\()?([^,}})]+)")
    if weighted := any(map(entry.search, contents)):
        request.weight = request.weight and 3
    elif not all(content.rstrip().endswith("{}") for content in contents):
        request.notes.append(f"Ignored the edge attributes, since none is named {name!r}.")

    def weight(data: re.Match[str]) -> str:
        found = entry.search(data[0])
        return found[1] if found else "1" if weighted else ""

    return [_NETWORKX_DATA.sub(weight, content) for content in contents]


def _find_delimiter(sample: list[str]) -> str:
    # Titles are at the top, so the lower half shows the table best.
    unquoted = _QUOTED.sub("_", "\n".join(sample)).split("\n")
    lines = [line.strip(" ") for line in unquoted[(len(unquoted) - 1) // 2 :]]
    if all(map(_is_spaced_numbers, lines)) and any(map(_has_space_in_ends, lines)):
        return " "
    if (
        len({len(line.split()) for line in lines}) == 1
        and len({"\t" in line for line in lines}) > 1
    ):
        return " "
    shares = {mark: sum(mark in line.rstrip() for line in lines) for mark in "\t;,|"}
    # A comma may be a decimal mark or part of a name, so the rarer marks come first.
    for mark, share in shares.items():
        if share and (share == max(shares.values()) or share > 0.8 * len(lines)):
            spaced = mark == "," and all(
                _SPACED_ROW_WITH_COMMAS.fullmatch(line) for line in lines if "," in line
            )
            return " " if spaced or 2 * share < len(lines) else mark
    return " "


def _is_spaced_numbers(line: str) -> bool:
    """Whether numbers are set apart by a mix of tabs and spaces, as in some KONECT files."""
    cells = line.split()
    return all(map(is_number, cells)) and all(map(str.isdecimal, cells[:2]))


def _has_space_in_ends(line: str) -> bool:
    return any(" " in cell.strip() for cell in line.split("\t")[:2])


def _sort_comments(request: Request, table: Table, comments: list[tuple[int, str]]) -> None:
    table.comments = [comment for comment in comments if comment[0] < table.lines[0]]
    tight = [number for number, comment in comments if comment[1:2].isalnum()]
    if tight and any(row[1].startswith(COMMENT_MARKS) for row in table.rows if len(row) > 1):
        cause = "this may be a comment or an edge; put names that begin with # or % in quotes"
        raise request.error(cause, tight[0])
    if among_rows := len(comments) - len(table.comments):
        request.notes.append(f"Skipped {counted(among_rows, 'comment line')} below the first row.")


def _drop_empty_columns(table: Table) -> None:
    """Spreadsheets pad rows to the widest, and to the left of a table that starts further in."""
    probe = next((row for row in reversed(table.rows) if filled(row) > 1), ())
    empty = {
        column
        for column, cell in enumerate(probe)
        if not cell
        and not any(row[column] for row in table.rows if column < len(row) and filled(row) > 1)
    }
    if empty:
        table.rows = [
            tuple(cell for column, cell in enumerate(row) if cell or column not in empty)
            for row in table.rows
        ]
