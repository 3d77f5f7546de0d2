"""What a sheet's own XML says and the workbook reader does not: hidden rows, footnote marks, errors and formulas."""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

Place = tuple[int, int]
"""A cell's row number, and its column counted from 0."""
Runs = list[tuple[str, bool]]
"""The pieces of a cell's text, and whether each is raised."""

CELL_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]{1,7})([0-9]{1,10})["']""")
_BLOCK_BYTES = 2**22
_TAG = rb"(?:\w{1,20}:)?"
_ERROR_CELL = re.compile(rb"""<%bc(\s[^<>]{0,200}?\bt=["']e["'][^<>]{0,200})>""" % _TAG)
_HIDDEN_ROW = re.compile(rb"""<%brow(\s[^<>]{0,400}?\bhidden=["'](?:1|true)["'][^<>]{0,400})>""" % _TAG)
_ROW_NUMBER = re.compile(rb"""\sr=["']([0-9]{1,10})["']""")
_CELL = rb"<%bc(\s[^<>]{0,400})(?<!/)>\s*" % _TAG
_VALUE = rb"<%bv>([^<]*)<" % _TAG
_FORMULA_CELL = re.compile(rb"%b<%bf\b[^<>]*(?:/>|>[^<]*</%bf>)\s*(?:%b)?" % (_CELL, _TAG, _TAG, _VALUE))
_NO_RESULT = re.compile(rb"f>(?!\s*<%bv>[^<])\s*<" % _TAG)
_SHARED_CELL = re.compile(_CELL + _VALUE)
_INLINE_CELL = re.compile(rb"%b(<%bis>.{0,20000}?</%bis>)" % (_CELL, _TAG, _TAG), re.DOTALL)
_TYPE = re.compile(rb"""\st=["'](\w+)["']""")
_FOOTNOTE = re.compile(r"[\s(\[]*(?:[0-9]{1,2}|[a-zA-Z]|[*†‡§#+]+)(?:[\s,)(\[\]]+(?:[0-9]{1,2}|[a-zA-Z]))*[\s)\]]*")
_METRES = re.compile(r"(?:\b|\d)[ck]?m$")


@dataclass
class Markup:
    hidden_rows: list[range] = field(default_factory=list)
    without_footnotes: dict[Place, str] = field(default_factory=dict)
    errors: list[Place] = field(default_factory=list)
    uncalculated: list[Place] = field(default_factory=list)


def column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters.upper())))


def address(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, rest = divmod(column - 1, 26)
        letters = chr(65 + rest) + letters
    return f"{letters}{place[0]}"


def _places(attributes: bytes) -> list[Place]:
    return [(int(row), column_number(letters) - 1) for letters, row in CELL_ADDRESS.findall(attributes)]


def _without_footnotes(runs: Runs) -> str | None:
    """The text without its raised marks, or None if it has none. Those of 1st and km2 are no footnotes."""
    kept = ""
    for text, raised in runs:
        if not (raised and _FOOTNOTE.fullmatch(text) and not _METRES.search(kept)):
            kept += text
    is_ordinal = re.search(r"[^\W\d].* \d+$", kept) and runs[-1][1] and runs[-1][0].isalpha()
    return None if not kept.strip() or is_ordinal or kept == "".join(text for text, _ in runs) else kept


def _rich_text(item: ElementTree.Element) -> str | None:
    raised = "{*}rPr/{*}vertAlign[@val='superscript']"
    return _without_footnotes(
        [(run.findtext("{*}t", ""), run.find(raised) is not None) for run in item.iterfind("{*}r")]
    )


def _blocks(archive: zipfile.ZipFile, part: str) -> Iterator[bytes]:
    """The part in pieces that end where rows do."""
    rest = b""
    with archive.open(part) as stream:
        while block := stream.read(_BLOCK_BYTES):
            whole, end, after = block.rpartition(b"row>")
            yield rest + whole + end if end else rest
            rest = after
    yield rest


def _mentions(archive: zipfile.ZipFile, part: str, *words: bytes) -> bool:
    with archive.open(part) as stream:
        overlap = b""
        while block := stream.read(_BLOCK_BYTES):
            if any(word in overlap + block for word in words):
                return True
            overlap = block[-32:]
    return False


def _shared_footnotes(archive: zipfile.ZipFile) -> dict[bytes, str]:
    """By their numbers, the shared strings that have footnote marks, without them."""
    part = next((name for name in archive.namelist() if name.lower() == "xl/sharedstrings.xml"), None)
    if part is None or not _mentions(archive, part, b"superscript"):
        return {}
    found = {}
    with archive.open(part) as stream:
        items = (item for _, item in ElementTree.iterparse(stream) if _local(item.tag) == "si")
        for number, item in enumerate(items):
            if (text := _rich_text(item)) is not None:
                found[b"%d" % number] = text
            item.clear()
    return found


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {_local(name): value for name, value in element.attrib.items()}


def _footnoted_cells(block: bytes, shared: dict[bytes, str]) -> Iterator[tuple[bytes, str]]:
    if shared:
        for cell, value in _SHARED_CELL.findall(block):
            if value in shared and _TYPE.findall(cell) == [b"s"]:
                yield cell, shared[value]
    if b"superscript" in block:
        for cell, inline in _INLINE_CELL.findall(block):
            if b"superscript" in inline:
                # Cut out of its document, the element has lost what its prefixes stand for.
                item = ElementTree.fromstring(re.sub(rb"(</?)\w+:", rb"\1", inline))
                if (text := _rich_text(item)) is not None:
                    yield cell, text


def _of_xlsx(archive: zipfile.ZipFile, sheet: str) -> Markup:
    book, links = (ElementTree.fromstring(archive.read(f"xl/{p}")) for p in ("workbook.xml", "_rels/workbook.xml.rels"))
    entry = {item.get("name"): item for item in book.iterfind("{*}sheets/{*}sheet")}[sheet]
    target = {item.get("Id"): item.attrib["Target"] for item in links}[_attributes(entry)["id"]]
    # Programs that cannot calculate write 0 or nothing as each result, and ask for a calculation on opening.
    all_zero = any(item.get("fullCalcOnLoad") in ("1", "true") for item in book.iterfind("{*}calcPr"))
    markup, shared, zeros = Markup(), _shared_footnotes(archive), list[Place]()
    for block in _blocks(archive, target[1:] if target.startswith("/") else f"xl/{target}"):
        if b'"e"' in block or b"'e'" in block:
            markup.errors += _places(b"".join(_ERROR_CELL.findall(block)))
        if b"hidden=" in block:
            rows = map(int, _ROW_NUMBER.findall(b"".join(_HIDDEN_ROW.findall(block))))
            markup.hidden_rows += [range(row, row + 1) for row in rows]
        for cell, text in _footnoted_cells(block, shared):
            markup.without_footnotes |= dict.fromkeys(_places(cell), text)
        if b"f>" in block and (all_zero or _NO_RESULT.search(block)):
            for cell, value in _FORMULA_CELL.findall(block):
                if value == b"0" and _TYPE.findall(cell) in ([], [b"n"]):
                    zeros += _places(cell)
                elif value or _TYPE.findall(cell) == [b"str"]:
                    all_zero = False
                else:
                    markup.uncalculated += _places(cell)
    markup.uncalculated += zeros if all_zero else []
    return markup


def _ods_runs(paragraph: ElementTree.Element, raised: set[str]) -> Runs:
    runs = [(paragraph.text or "", False)]
    for span in paragraph:
        text = " " if _local(span.tag) == "s" else "".join(span.itertext())
        runs += [(text, _attributes(span).get("style-name") in raised), (span.tail or "", False)]
    return [run for run in runs if run[0]]


def _of_ods(archive: zipfile.ZipFile, sheet: str) -> Markup:
    markup, raised, row, chosen = Markup(), set[str](), 1, False
    if not _mentions(archive, "content.xml", b":visibility=", b":text-position="):
        return markup
    with archive.open("content.xml") as stream:
        for event, element in ElementTree.iterparse(stream, ("start", "end")):
            tag = _local(element.tag)
            if (event, tag) == ("start", "table"):
                chosen, row = _attributes(element).get("name") == sheet, 1
            elif (event, tag) == ("end", "style"):
                if any(re.match("super|[1-9]", _attributes(part).get("text-position", "")) for part in element):
                    raised.add(_attributes(element).get("name", ""))
            elif (event, tag) == ("end", "table-row"):
                about, column = _attributes(element), 0
                rows = range(row, row := row + int(about.get("number-rows-repeated", 1)))
                if chosen and about.get("visibility") in ("collapse", "filter"):
                    markup.hidden_rows.append(rows)
                for cell in element if chosen and raised else ():
                    lines = cell.findall("{*}p")
                    if len(lines) == 1 and (text := _without_footnotes(_ods_runs(lines[0], raised))):
                        markup.without_footnotes[rows.start, column] = text
                    column += int(_attributes(cell).get("number-columns-repeated", 1))
                element.clear()
    return markup


def read_markup(content: bytes, sheet: str) -> Markup:
    """Of a sheet in an .xlsx or .ods file. The binary kinds of workbook give nothing."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return (_of_ods if "content.xml" in archive.namelist() else _of_xlsx)(archive, sheet)
    except (zipfile.BadZipFile, LookupError, ElementTree.ParseError):
        return Markup()
