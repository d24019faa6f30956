"""The index of a UMB model: JSON whose every value is checked as it is read."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from imc_verify.errors import InputError, Location
from imc_verify.formats.umb.archive import INDEX

Value = TypeVar("Value")

_DEFAULT_BITS = {
    "bool": 1,
    "int": 64,
    "uint": 64,
    "int-interval": 128,
    "uint-interval": 128,
    "double": 64,
    "double-interval": 128,
    "rational": 128,
    "rational-interval": 256,
    "string": 64,
}
_KINDS = {
    int: "a whole number",
    str: "a string",
    list: "a list",
    dict: "an object",
    bool: "true or false",
}


class StoredType(NamedTuple):
    """How values are stored."""

    name: str
    bits: int


@dataclass(frozen=True)
class IndexObject:
    """An object in the index."""

    content: dict[str, Any]
    path: str
    location: Location

    @classmethod
    def parse(cls, text: bytes, location: Location) -> IndexObject:
        """Return the outermost object."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{INDEX} is not valid JSON: {error}", location) from None
        if not isinstance(content, dict):
            raise InputError(f"{INDEX} must hold an object", location)
        return cls(content, "", location)

    def error(self, key: str, fault: str) -> InputError:
        """Return the error for a wrong value."""
        return InputError(f'in {INDEX}, "{self.path}{key}" {fault}', self.location)

    def get(self, key: str, kind: type[Value], default: Value | None = None) -> Value:
        """Return a value of this type, which is required unless there is a default."""
        value = self.content.get(key)
        if value is None and default is not None:
            return default
        if type(value) is not kind:
            raise self.error(key, "is missing" if value is None else f"must be {_KINDS[kind]}")
        return value

    def count(self, key: str, default: int | None = None) -> int:
        """Return a number that is not negative."""
        value = self.get(key, int, default)
        if not 0 <= value < 2**64:
            raise self.error(key, "is not a possible count")
        return value

    def texts(self, key: str) -> list[str]:
        """Return a list of strings; an empty one if it is absent."""
        items = self.get(key, list, [])
        if not all(isinstance(item, str) for item in items):
            raise self.error(key, "must be a list of strings")
        return items

    def child(self, key: str) -> IndexObject:
        """Return an inner object; an empty one if it is absent."""
        return IndexObject(self.get(key, dict, {}), f"{self.path}{key}/", self.location)

    def children(self, key: str) -> list[IndexObject]:
        """Return a list of objects; an empty one if it is absent."""
        items = {str(number): item for number, item in enumerate(self.get(key, list, []))}
        listed = IndexObject(items, f"{self.path}{key}/", self.location)
        return [listed.child(number) for number in items]

    def stored_type(self, key: str) -> StoredType:
        """Return a description of a type."""
        node = self.child(key)
        name = node.get("type", str)
        if name not in _DEFAULT_BITS:
            raise node.error("type", f"is the unknown type {name!r}")
        return StoredType(name, node.count("size", _DEFAULT_BITS[name]))
