"""XML as a tree that knows its lines. Names lose their prefixes and their case, and no entity is ever loaded."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from protocol.errors import InputError
from receiver.routes.files import check_matches

MAX_DEPTH, MAX_ELEMENTS = 100, 5_000_000


@dataclass(slots=True)
class Element:
    """An element, with the text that stands directly in it."""

    tag: str
    line: int
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    text: str = ""

    @property
    def where(self) -> str:
        """Its place in the file, for messages."""
        return f"line {self.line}"

    def named(self, *tags: str) -> list["Element"]:
        """Its children with one of these tags."""
        return [child for child in self.children if child.tag in tags]

    def find(self, *tags: str) -> Iterator["Element"]:
        """The outermost elements within it that have one of these tags."""
        for child in self.children:
            if child.tag in tags:
                yield child
            else:
                yield from child.find(*tags)

    def value(self, *path: str) -> str:
        """The text of the first child, or grandchild, along these tags; empty if there is none."""
        if not path:
            return self.text.strip()
        return next((child.value(*path[1:]) for child in self.children if child.tag == path[0]), "")


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()


def parse(text: str, format_name: str) -> Element:
    """The root of a document."""
    check_matches(r"(?i)<(?:\w{1,20}:)?(?:trkpt|rtept|wpt|trackpoint|coord)[\s/>]", text)
    if text.count("<") - text.count("</") > MAX_ELEMENTS:
        raise InputError(f"its XML has more than {MAX_ELEMENTS} elements. Pass a part of it")
    parser, top = expat.ParserCreate(), Element("", 0, {})
    opened: list[tuple[Element, list[str]]] = [(top, [])]

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(opened) > MAX_DEPTH:
            raise InputError(f"its XML is more than {MAX_DEPTH} deep")
        element = Element(_local(name), parser.CurrentLineNumber, {key.lower(): attributes[key] for key in attributes})
        opened[-1][0].children.append(element)
        opened.append((element, []))

    def end(_: str) -> None:
        element, pieces = opened.pop()
        element.text = "".join(pieces)

    def refuse_doctype(*_: object) -> NoReturn:
        raise InputError(f"it declares a DOCTYPE or entities, which {format_name} never needs. Remove the declaration")

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda piece: opened[-1][1].append(piece)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(_without_declaration(text), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"it is not valid {format_name}: {error}") from None
    return top.children[0]


def _without_declaration(text: str) -> str:
    """The text is decoded already, so a declared encoding would only mislead. The lines keep their numbers."""
    head, end, rest = text.partition("?>")
    return "\n" * head.count("\n") + rest if end and head.lstrip()[:5].lower() == "<?xml" else text
