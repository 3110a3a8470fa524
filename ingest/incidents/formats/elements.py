"""Finding XML elements by name alone, since each agency has namespaces of its own."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lxml.etree import _Element as Element


def type_of(element: "Element") -> str:
    """Give an element's `xsi:type` without its prefix."""
    return element.get("{http://www.w3.org/2001/XMLSchema-instance}type", "").rpartition(":")[2]


def within(element: "Element | None", *names: str) -> Iterator["Element"]:
    """Iterate over the elements of these names at any depth."""
    if element is not None:
        yield from element.iter(*(f"{{*}}{name}" for name in names))


def texts(element: "Element | None", *names: str) -> list[str]:
    """List the texts of the elements of these names. An extended enumeration gives its own value."""
    found = (own.get("_extendedValue") or (own.text or "").strip() for own in within(element, *names))
    return [text for text in found if text]


def first(element: "Element | None", *names: str) -> str:
    """Give the first text among the elements of these names, or ""."""
    return next(iter(texts(element, *names)), "")


def has(element: "Element | None", *names: str) -> bool:
    """Tell whether there is an element of one of these names."""
    return next(within(element, *names), None) is not None
