"""Read a graph file, whatever its format."""

import codecs
import math
import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np
import pandas as pd

from bym2core import limits
from bym2core.graph.graph import Graph, checked_ids
from bym2core.graph.links import undirected_links
from bym2core.io.graph_files.conventions import ACCEPTED, ENCODED_IDS
from bym2core.io.graph_files.edge_lists import edge_rows
from bym2core.io.name_encoding import choose_encoding
from bym2core.io.source import Source
from bym2core.messages import InputError, counted, listing, quoted
from bym2core.notes import Caution

NODE_NUMBERS = "The graph file's ids are its node numbers"

_COUNT = re.compile(r"[0-9]{1,12}")
# R writes 100000 as 1e+05.
_ROUND_NUMBER = re.compile(r"[1-9]e\+0[5-9]")


class ReadingCaution(Caution):
    """Whoever reads the file warns of it, so a fit lists it without warning again."""


def read_graph_file(source: Source, *, with_map: bool = False) -> Graph:
    """`with_map` says that a map will name the islands for which a GWT file has no line."""
    text, notes = _text_of(source)
    lines = [line for line in re.split(r"\r\n?|\n", text) if line.strip() and not line.lstrip().startswith("#")]
    if not lines:
        raise InputError(f"{quoted(source.name)} is empty. {ACCEPTED}")
    suffix = source.name.lower().rpartition(".")[2]
    if suffix in ("csv", "tsv") or not _COUNT.fullmatch(_plain_number(lines[0].split()[0])):
        return _read_edge_list(text, source.name, notes)
    try:
        return _read_counted(lines, source.name, suffix, notes, with_map)
    except InputError:
        # Pairs of numbers under no header begin like a file that counts its areas.
        if suffix in ("gal", "graph", "gwt", "kwt") or any(len(line.split()) != 2 for line in lines):
            raise
        return _read_edge_list("\n".join(lines), source.name, notes)


def _read_counted(lines: list[str], name: str, suffix: str, notes: list[str], with_map: bool) -> Graph:
    """The formats whose first line gives the number of areas."""
    header = lines[0].split()
    # GeoDa's header is "0 count layer variable".
    long_header = header[0] == "0" and len(header) > 1
    size = _count(header[long_header], "the number of areas")
    limits.require_within(size, limits.AREAS, "areas", "Check the first line of the graph file.")
    body = [line.split() for line in lines[1:]]
    triples = bool(body) and all(len(row) == 3 for row in body)
    if suffix in ("gwt", "kwt") or (suffix not in ("gal", "graph") and triples and (long_header or len(body) != size)):
        if len(header) == 3 and all(_COUNT.fullmatch(cell.replace(".", "", 1)) for cell in header):
            return _read_edge_list("\n".join(lines), name, notes)  # A link, where the header would be.
        return _read_gwt(size, body, notes, with_map)
    tokens = ([] if long_header else header[1:]) + [token for row in body for token in row]
    if suffix == "gal" or long_header:
        return _read_lists(size, list(map(unquote, tokens)) if header[-1] == ENCODED_IDS else tokens, notes)
    graph = _read_lists(size, list(map(_plain_number, tokens)), notes)
    for first in (1, 0):
        numbers = pd.Index(np.arange(first, first + size).astype(str))
        position = numbers.get_indexer(graph.ids)
        if (position >= 0).all():
            notes = [*graph.notes, f"{NODE_NUMBERS}, {first} to {numbers[-1]}."]
            return Graph(numbers, position[graph._pairs], notes, numbered=True)
    if suffix == "graph":
        raise InputError(
            f"The nodes of a .graph file must be numbered 1 to {size} or 0 to {size - 1}, and these are "
            f"{listing(graph.ids)}. If they are ids, name the file .gal."
        )
    return graph


def _text_of(source: Source) -> tuple[str, list[str]]:
    content = source.content.removeprefix(codecs.BOM_UTF8)
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", "replace"), []
    if b"\0" in content:
        raise InputError(f"{quoted(source.name)} is not a text file. {ACCEPTED}")
    try:
        return content.decode(), []
    except UnicodeDecodeError:
        words = dict.fromkeys(word for word in content.split() if not word.isascii())
        codec = choose_encoding(list(words), None, None)[0]
        return content.decode(codec, "replace"), [f"The graph file is not in UTF-8, and was read as {codec}."]


def _plain_number(token: str) -> str:
    return str(int(float(token))) if "+" in token and _ROUND_NUMBER.fullmatch(token) else token


def _count(token: str, what: str) -> int:
    if not _COUNT.fullmatch(_plain_number(token)):
        raise InputError(f"The graph file has {quoted(token)} where {what} should be. Check the counts up to there.")
    return int(_plain_number(token))


def _read_lists(size: int, tokens: list[str], notes: list[str]) -> Graph:
    """GAL and .graph both hold an id, a count and that many neighbours for each area. Line ends mean nothing."""
    ids: list[str] = []
    counts, targets, at = [], [], 0
    while len(ids) < size:
        count = (
            _count(tokens[at + 1], f"the number of neighbours of {quoted(tokens[at])}") if at + 1 < len(tokens) else 0
        )
        if at + 2 + count > len(tokens):
            raise InputError(
                f"The graph file ends after {len(ids):,} of its {size:,} areas. "
                "Check that it is complete, and that each count matches its list."
            )
        ids.append(tokens[at])
        counts.append(count)
        targets += tokens[at + 2 : at + 2 + count]
        at += 2 + count
    if at < len(tokens):
        raise InputError(
            f"The graph file goes on after its {counted(size, 'area')}, with {listing(tokens[at:], 3)}. "
            "Check its first line, and that each count matches its list."
        )
    sources = [name for name, count in zip(ids, counts, strict=True) for _ in range(count)]
    return _graph_of(ids, sources, targets, np.ones(len(targets)), notes)


def _read_gwt(size: int, rows: list[list[str]], notes: list[str], with_map: bool) -> Graph:
    for row in rows:
        if len(row) != 3:
            raise InputError(f"Each line of a GWT file holds two ids and a weight, but one is {quoted(' '.join(row))}.")
    ids = list(dict.fromkeys(row[side] for side in (0, 1) for row in rows))
    if len(ids) != size:
        # Islands have no line. They can be named only where the ids are plainly node numbers.
        numberings = [[str(number) for number in range(first, first + size)] for first in (0, 1)]
        fitting = [numbers for numbers in numberings if set(ids) <= set(numbers)]
        if with_map and len(fitting) != 1 and len(ids) < size:
            return _weighted_graph(ids, rows, notes)
        if len(fitting) != 1:
            raise InputError(
                f"The GWT file announces {counted(size, 'area')} but names {len(ids):,}. "
                "Give each island a line such as 'A A 0', or use a GAL file."
            )
        notes = [*notes, f"The GWT file has no line for {counted(size - len(ids), 'node')}, taken to be islands."]
        ids = fitting[0]
    return _weighted_graph(ids, rows, notes)


def _read_edge_list(text: str, name: str, notes: list[str]) -> Graph:
    rows, of_rows = edge_rows(text, name)
    ids = list(dict.fromkeys(row[side] for side in (0, 1) for row in rows if row[side]))
    return _weighted_graph(ids, [row for row in rows if row[1]], notes + of_rows)


def _weighted_graph(ids: list[str], rows: list[list[str]], notes: list[str]) -> Graph:
    weights = np.array([_weight(row[2]) if len(row) > 2 else 1.0 for row in rows])
    return _graph_of(ids, [row[0] for row in rows], [row[1] for row in rows], weights, notes)


def _weight(text: str) -> float:
    try:
        weight = float(text.replace(",", "."))
    except ValueError:
        weight = math.nan
    if not math.isfinite(weight):
        raise InputError(f"The graph file has {quoted(text)} where a link's weight should be. {ACCEPTED}")
    return weight


def _graph_of(
    names: Sequence[str], sources: Sequence[str], targets: Sequence[str], weights: np.ndarray, notes: list[str]
) -> Graph:
    limits.require_within(int(np.count_nonzero(weights)) // 2, limits.LINKS, "links", "Use a sparser graph.")
    ids = checked_ids(names)
    place = {name: index for index, name in enumerate(names)}
    if unknown := dict.fromkeys(name for name in targets if name not in place):
        raise InputError(
            f"The graph file lists {listing(unknown)} among the neighbours, but not as areas. "
            "Give every area an entry, and number areas and neighbours alike."
        )
    pairs = np.array([[place[name] for name in side] for side in (sources, targets)], dtype=np.int64).T
    pairs, of_links = undirected_links(ids, pairs, weights)
    of_links = [
        ReadingCaution(note, note.remedies, note.asks_for) if isinstance(note, Caution) else note for note in of_links
    ]
    return Graph(ids, pairs, notes + of_links)
