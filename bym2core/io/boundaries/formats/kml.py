"""KML. Only placemarks are read, so network links, styles and overlays are never followed."""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import pandas as pd
import shapely

from bym2core.io.boundaries.archive import Member
from bym2core.io.boundaries.formats.base import (
    DEGREES,
    SOME_LINE,
    Features,
    Holds,
    Offer,
    PolygonBuilder,
    closed_rings_note,
    points_at,
    shape_array,
    table_of,
)
from bym2core.io.boundaries.formats.text import text_of
from bym2core.io.name_encoding import codec_named
from bym2core.messages import InputError, listing, quoted
from bym2core.notes import Caution

# Leading zeros and very long runs of digits mark codes, which stay text.
_NUMBER = r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+][0-9]{1,2})?"


def offers(file: Member, encoding: str | None) -> list[Offer]:
    content = file.read().replace(b"\0", b"")  # Tags in UTF-16 then read as they do in UTF-8.
    only_points = b"Point>" in content and not re.search(rb"[<:]Polygon\b", content)
    return [Offer(file.path.stem, lambda: _read(file, encoding), Holds.POINTS if only_points else Holds.POLYGONS)]


def _read(file: Member, encoding: str | None) -> Features:
    content, name = file.read(), quoted(file.path.name)
    declared = re.search(rb"encoding=[\"']([\w-]+)", content[:200])
    text, codec, notes = text_of(content, codec_named(declared[1].decode()) if declared else None, encoding)
    if "<!ENTITY" in text:
        raise InputError(f"{name} defines XML entities, which are not read. Export it again as plain KML.")
    builder = PolygonBuilder()
    try:
        root = _parsed(text.lstrip())
        placemarks = list(_placemarks(root, ""))
        shapes = [_shape(placemark, builder) for placemark, _ in placemarks]
    except InputError:
        raise
    except (expat.ExpatError, ValueError, IndexError, RecursionError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} is not valid KML ({quoted(error)}). Export it again.") from None
    if root.find(".//NetworkLink") is not None:
        if not placemarks:
            raise InputError(f"{name} only links to other files, and links are not followed. Save the shapes in it.")
        notes.append(Caution(f"{name} links to other files. Links are not followed, so their shapes are left out."))
    table = table_of([_attributes(placemark) for placemark, _ in placemarks])
    for column in table.columns.drop("name", errors="ignore"):
        if table[column].dropna().astype(str).str.fullmatch(_NUMBER).all():
            table[column] = pd.to_numeric(table[column])
    folders = [folder for _, folder in placemarks]
    if len(set(folders)) > 1:
        table.insert(len(table.columns), "folder", folders, allow_duplicates=True)
        notes.append(f"The folders {listing(dict.fromkeys(folders))} were read as one layer.")
    return Features(table, shape_array(shapes), DEGREES, codec, [*notes, *closed_rings_note(builder.unclosed)])


def _parsed(text: str) -> Element:
    """The tree, with bare names. Namespaces are not looked up, because writers often leave a prefix undeclared."""
    tree, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: tree.start(tag.rpartition(":")[2], attributes)
    parser.EndElementHandler = lambda tag: tree.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = tree.data
    parser.Parse(text, True)
    return tree.close()


def _placemarks(parent: Element, folder: str) -> Iterator[tuple[Element, str]]:
    for child in parent:
        if child.tag == "Placemark":
            yield child, folder
        elif child.tag in ("Folder", "Document"):
            yield from _placemarks(child, child.findtext("name", folder).strip())


def _attributes(placemark: Element) -> dict[str, str | None]:
    values = {"name": placemark.findtext("name"), "description": placemark.findtext("description")}
    values = {key: value for key, value in values.items() if value}
    values |= {data.get("name", ""): data.findtext("value") for data in placemark.iterfind(".//Data")}
    values |= {data.get("name", ""): data.text for data in placemark.iterfind(".//SimpleData")}
    return {key: (value or "").strip() or None for key, value in values.items()}


def _shape(placemark: Element, builder: PolygonBuilder) -> shapely.Geometry | None:
    polygons = [
        builder.polygon([*_rings(polygon, "outerBoundaryIs"), *_rings(polygon, "innerBoundaryIs")])
        for polygon in placemark.iterfind(".//Polygon")
    ]
    if polygons:
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    if (points := placemark.findall(".//Point")) and placemark.find(".//LineString") is None:
        return points_at([place for point in points for place in _positions(point.find("coordinates"))])
    return None if placemark.find(".//coordinates") is None else SOME_LINE


def _rings(polygon: Element, side: str) -> Iterator[list[list[str]]]:
    return map(_positions, polygon.iterfind(f"{side}//coordinates"))


def _positions(coordinates: Element | None) -> list[list[str]]:
    text = "" if coordinates is None else coordinates.text or ""
    tight = ",".join(part.strip() for part in text.split(","))
    return [point.split(",")[:2] for point in tight.split()]
