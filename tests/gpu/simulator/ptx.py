"""Reads PTX, the text that NVRTC makes of a kernel and that a driver compiles for its card."""

import re
import struct
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

_IGNORED = re.compile(r"//.*|^\s*\.(version|target|address_size|file|loc|pragma)\b.*", re.MULTILINE)
_HEAD = re.compile(
    r"\s*(?:\.(?:visible|weak|extern)\s+)*(?:"
    r"\.(?:func|entry)\s*(?:\((?P<results>[^)]*)\))?\s*(?P<name>[\w$]+)\s*"
    r"(?:\((?P<parameters>[^)]*)\))?[^;{]*(?P<end>[;{])|(?P<variable>[^;]+);)"
)
_DECLARATION = re.compile(
    r"\s*\.(?P<space>\w+)\s+(?:\.align (?P<align>\d+)\s+)?\.(?P<type>\w+)\s+(?:\.[\w. ]+ )?"
    r"(?P<name>[\w$]+)(?:\[(?P<count>\d*)\])?\s*(?:=\s*\{?(?P<values>[^}]*))?"
)
_STATEMENT = re.compile(r"[\s{}]*(?:([\w$]+):(?!:)|(?:@(!?%?\w+)\s+)?([.\w:]+)\s*([^;]*);)")
_SCOPE = re.compile(r"\{((?:\s*\.reg\s+\.\w+\s+%[^;<]+;)+)")
_OPERAND = re.compile(r"\{[^}]*\}|\([^)]*\)|[^,\s]+")


class Declaration(NamedTuple):
    space: str
    name: str
    size: int
    contents: bytes


class Statement(NamedTuple):
    """A label, or else an instruction or a directive."""

    label: str
    guard: str
    opcode: str
    rest: str

    @property
    def operands(self):
        return _OPERAND.findall(self.rest)


def bits_of(kind):
    """Of a type such as f64."""
    return 1 if kind == "pred" else int(kind.lstrip("bfsu"))


def members(operand):
    """Of a vector in braces, a list in brackets, or a single operand."""
    return _OPERAND.findall(operand.strip("{}()"))


def literal(text):
    """The 64 bits of a number."""
    is_float = text[:2].lower() in ("0d", "0f")
    return (int(text[2:], 16) if is_float else int(text.rstrip("U"), 0)) % 2**64


def declaration(text):
    found = _DECLARATION.match(text)
    width = bits_of(found["type"]) // 8
    values = map(literal, members(found["values"] or ""))
    contents = b"".join(struct.pack("<Q", value)[:width] for value in values)
    return Declaration(found["space"], found["name"], width * int(found["count"] or 1), contents)


@dataclass
class Function:
    name: str
    parameters: list[Declaration]  # results first
    body: str

    @cached_property
    def statements(self):
        return [Statement(*found) for found in _STATEMENT.findall(_unshadowed(self.body))]


class Module:
    def __init__(self, text):
        text, place = _IGNORED.sub("", text), 0
        self.functions, self._variables = {}, {}
        while head := _HEAD.match(text, place):
            place = head.end()
            if head["variable"]:
                self._variables[_DECLARATION.match(head["variable"])["name"]] = head["variable"]
            elif head["end"] == "{":
                listed = f"{head['results'] or ''},{head['parameters'] or ''}".split(",")
                parameters = [declaration(each) for each in listed if each.strip()]
                place = _end_of_braces(text, place)
                body = text[head.end() : place]
                self.functions[head["name"]] = Function(head["name"], parameters, body)

    def variable(self, name):
        return declaration(self._variables[name]) if name in self._variables else None


def _unshadowed(body):
    """Registers that are declared within braces are renamed, since the function may have others of
    the same names."""
    parts, place = [], 0
    while scope := _SCOPE.search(body, place):
        end, names = _end_of_braces(body, scope.end()), "|".join(re.findall(r"%\w+", scope[1]))
        parts += body[place : scope.end()], re.sub(rf"({names})\b", r"\1_", body[scope.end() : end])
        place = end
    return "".join([*parts, body[place:]])


def _end_of_braces(text, place):
    depth = 1
    for brace in re.compile("[{}]").finditer(text, place):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.end()
    raise ValueError("the PTX ends within a function")
