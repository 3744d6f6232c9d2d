"""The elements of a deck, grouped by the numbers of their properties."""

from __future__ import annotations

import re

import numpy as np

from complexes.io import shapes
from complexes.io.formats.common.includes import explained, with_includes
from complexes.io.formats.common.node_orders import (
    GMSH_ORDERS,
    PATRAN_BRICK,
    PATRAN_WEDGE,
    VTK_ORDERS,
    ElementLists,
    fill_blank_midnodes,
    node_orders,
)
from complexes.io.formats.common.sets import add_labels
from complexes.io.formats.nastran.cards import Cards
from complexes.io.formats.nastran.grids import Grids
from complexes.io.labels import MOST_LABELS
from complexes.io.record import Record, joined, sliced, through
from complexes.io.streams.source import Source, words_of
from complexes.support.arrays import IntArray
from complexes.support.errors import Error, listing
from complexes.topology.ragged import Ragged

_INCLUDE = re.compile(rb"^include[ \t]+(?P<file>'[^']*'|\"[^\"]*\"|\S+)", re.IGNORECASE | re.MULTILINE)
# The linear kind of each card, and the most nodes that it has. Further fields are angles and thicknesses.
_CARDS = {
    name: shape
    for shape, names in {
        (shapes.LINE, 2): "CBAR CBEAM CROD CTUBE CBEND CBUSH CBUSH1D CGAP",
        (shapes.TRIANGLE, 3): "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
        (shapes.TRIANGLE, 6): "CTRIA6 CTRIAX CTRIAX6 CTRAX6 CPLSTN6 CPLSTS6",
        (shapes.QUAD, 4): "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
        (shapes.QUAD, 8): "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8",
        (shapes.QUAD, 9): "CQUAD CQUAD9 CQUADX",
        (shapes.TETRA, 10): "CTETRA",
        (shapes.PYRAMID, 13): "CPYRAM CPYRA",
        (shapes.WEDGE, 15): "CPENTA",
        (shapes.HEXAHEDRON, 20): "CHEXA",
    }.items()
    for name in names.split()
}
_OWN_ORDERS = node_orders({shapes.HEXAHEDRON: PATRAN_BRICK, shapes.WEDGE: PATRAN_WEDGE})
_ORDERS = VTK_ORDERS | _OWN_ORDERS
_GMSH_ORDERS = GMSH_ORDERS | _OWN_ORDERS | {(shapes.TETRA, 10): VTK_ORDERS[shapes.TETRA, 10]}
# Cards that are not read, but define elements or sets, and so deserve a note.
_LEFT_OUT = re.compile(r"C(?!ORD\d[RCS]$|END$)[A-Z0-9]+|RB(E\d|AR)|SET\d?|BSURFS?|SEBULK|SELOC|=.*")
# Preprocessors name properties in comments: HyperMesh, ANSA and Femap.
_PROPERTY_NAMES = (
    re.compile(rb'\$HMNAME PROP +(\d{1,9}) *"([^"\n]+)"'),
    re.compile(rb"\$ANSA_NAME_COMMENT;(\d{1,9});P\w+;([^;\n]+);"),
    re.compile(rb"\$ Femap[^\n]*? Property (\d{1,9}) : ([^\r\n]+)"),
)


def _nodes(cards: Cards, which: IntArray, name: str) -> tuple[IntArray, Ragged]:
    """The property of each card, and the labels of its nodes, with 0 for a midnode that is left blank."""
    linear, most = _CARDS[name]
    if cards.is_from_gmsh:  # It lists all the nodes of a cell of any order, whatever the card.
        most = max(most, cards.longest(which) - 2)
    table = cards.integers(which, 2 + most)
    labels = table[:, 2:]
    if name == "CTRIAX6":  # It alone lists its nodes round the boundary.
        labels = labels[:, [0, 2, 4, 1, 3, 5]]

    # An element ends at its last node that is not blank. One with any midnode counts as having one on every edge.
    corners = shapes.SHAPES[linear].corners
    last_given = (np.arange(1, most + 1) * (labels != 0)).max(axis=1)
    sizes = np.maximum(last_given, corners)
    if not cards.is_from_gmsh and linear != shapes.LINE:
        on_edges = shapes.SHAPES[shapes.SECOND_ORDER[linear][0]].size
        sizes = np.where(sizes > corners, np.maximum(sizes, on_edges), sizes)
    return table[:, 1], sliced(labels.ravel(), np.arange(len(which)) * most, sizes)


def _cells(cards: Cards, grids: Grids) -> Record:
    """The elements in the order of the file. They are parsed for one name of card at a time."""
    none: IntArray = np.zeros(0, np.int64)
    places = [none]
    kinds = [none]
    properties = [none]
    rows = []
    for name in sorted(_CARDS.keys() & set(map(words_of, np.unique(cards.names)))):
        which = cards.named(name)
        if _CARDS[name][0] == shapes.LINE:
            which = which[cards.integers(which, 4)[:, 3] > 0]  # A spring to the ground has one end.
        own_properties, own_rows = _nodes(cards, which, name)
        places.append(which)
        kinds.append(np.full(len(which), _CARDS[name][0]))
        properties.append(own_properties)
        rows.append(own_rows)

    order = np.argsort(np.concatenate(places))
    if not len(order):
        raise cards.source.error(len(cards.source.data), "the file holds no cells")
    linear = np.concatenate(kinds)[order]
    labels = joined(rows).take(order)
    locate = cards.locator(np.concatenate(places)[order])

    # Only a midnode may be blank.
    first_midnode = labels.offsets[:-1] + shapes.CORNERS[linear]
    is_midnode = np.arange(len(labels.values)) >= first_midnode[labels.owners]
    nodes = grids.numbering.find(labels.values)
    is_sound = (nodes >= 0) | (is_midnode & (labels.values == 0))
    message = "grid point {} is used but never defined"
    cards.source.require(is_sound, through(labels.offsets, locate), message, labels.values)

    elements = ElementLists()
    elements.add(linear, Ragged(labels.offsets, nodes))
    record = elements.record(grids.points(), _GMSH_ORDERS if cards.is_from_gmsh else _ORDERS)
    fill_blank_midnodes(record)
    record.cell_data["nastran:ref"] = np.concatenate(properties)[order]
    record.source = cards.source
    record.point_numbers = grids.labels
    record.locate_element = locate
    return record


def read_nastran(source: Source) -> Record:
    """Each property gives a group by its number, and another by its name where a comment has one."""
    notes: list[str] = []
    try:
        if b"INCLUDE" in source.data.upper():
            source = with_includes(source, _INCLUDE, notes)
        cards = Cards(source)
        if cards.is_cut_short:
            raise source.error(len(source.data), "the bulk data have no ENDDATA; the file is cut short")

        names = map(words_of, np.unique(cards.names))
        left_out = [name for name in names if name not in _CARDS and _LEFT_OUT.fullmatch(name)]
        if left_out:
            notes.append(f"its cards {listing(left_out)} are left out")
        if re.search(rb"\nBEGIN +(?:BULK +)?(?:SUPER|MODULE)", source.data):
            notes.append("superelements and modules are not placed, or are left out")

        with np.errstate(all="ignore"):  # Coordinates that overflow are refused later.
            record = _cells(cards, Grids(cards, notes))
    except Error as error:
        raise explained(error, notes) from None
    record.notes += notes

    properties = record.cell_data["nastran:ref"]
    if len(np.unique(properties)) > MOST_LABELS:
        record.notes.append(f"its properties, over {MOST_LABELS}, are in the cell data 'nastran:ref' and give no tags")
        return record
    add_labels(record, np.arange(len(properties)), properties, {})
    for pattern in _PROPERTY_NAMES:
        for number, name in pattern.findall(source.data):
            record.add_group(words_of(name).strip(), np.flatnonzero(properties == int(number)))
    return record
