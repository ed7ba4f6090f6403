"""The monthly XML return of the Spanish hotel survey (INE): one establishment and one month in a file."""

import calendar
import codecs
import contextlib
import re
from dataclasses import dataclass
from typing import NoReturn
from xml.parsers import expat

import numpy as np

from imputation_pipeline.errors import InputError
from imputation_pipeline.files import Account, Member, limits
from imputation_pipeline.files.decoding import as_utf8
from imputation_pipeline.hotels.reading.xml_origins import origin_code
from imputation_pipeline.hotels.vocabulary import UNKNOWN_ORIGIN

_FLOWS = ("ENTRADAS", "SALIDAS", "PERNOCTACIONES")
_ROOMS = (
    "PLAZAS_SUPLETORIAS",
    "HABITACIONES_DOBLES_USO_DOBLE",
    "HABITACIONES_DOBLES_USO_INDIVIDUAL",
    "HABITACIONES_OTRAS",
)
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_RESEND = "Ask the establishment for a corrected return."


@dataclass(frozen=True, eq=False)
class MonthlyReturn:
    """A return that is sound in form. An omitted day is zero in its arrays."""

    file: str
    month: np.datetime64
    days_open: int
    registration_number: str
    tax_number: str
    rooms: int
    beds: int
    origins: list[str]
    recoded: dict[str, str]
    """The origin codes that are not as the format has them, with what each was read as."""
    flows: np.ndarray
    """Days × origins × (arrivals, departures, overnight stays)."""
    lines: np.ndarray
    """Days × origins: the line of the file on which each movement starts; 0 for an omitted one."""
    room_use: np.ndarray | None
    """Days × (extra beds, doubles used by two, doubles used by one, other rooms); None if not given, or all zero."""
    room_lines: np.ndarray

    @property
    def dates(self) -> np.ndarray:
        return np.arange(self.month, self.month + 1, dtype="datetime64[D]")

    @property
    def has_movements(self) -> np.ndarray:
        return np.asarray(self.flows.any(axis=(1, 2)))


class _Element:
    __slots__ = ("children", "line", "name", "text")

    def __init__(self, name: str, line: int) -> None:
        self.name, self.line, self.text = name, line, ""
        self.children: list[_Element] = []

    def refuse(self, cause: str, remedy: str = _RESEND) -> NoReturn:
        raise InputError(cause, row=self.line, column=self.name, remedy=remedy)

    def optional(self, name: str) -> "_Element | None":
        found = [child for child in self.children if child.name == name]
        if len(found) > 1:
            found[1].refuse(f"the element occurs twice in {self.name}")
        return found[0] if found else None

    def one(self, name: str) -> "_Element":
        return self.optional(name) or self.refuse(f"the element {name} is missing")

    def all(self, name: str, *beside: str) -> list["_Element"]:
        """An element of another name is refused, since its figures would pass for an omitted day."""
        for child in self.children:
            if child.name != name and child.name not in beside:
                child.refuse(f"the format has no such element in {self.name}")
        return [child for child in self.children if child.name == name]

    def word(self, name: str) -> str:
        return child.text.strip() if (child := self.optional(name)) else ""

    def counts(self, names: tuple[str, ...]) -> list[int]:
        """Like `count` for each name, and quicker where the element is as the format has it."""
        usual = [
            int(child.text)
            for child, name in zip(self.children, names, strict=False)
            if child.name == name and child.text.isdecimal() and len(child.text) <= 4
        ]
        return usual if len(usual) == len(names) == len(self.children) else [self.count(name) for name in names]

    def count(self, name: str, least: int = 0, most: int = 9999) -> int:
        child = self.one(name)
        try:
            if least <= (value := int(child.text)) <= most and "_" not in child.text:
                return value
        except ValueError:
            pass
        child.refuse(f"'{child.text.strip()[:20]}' is not a whole number from {least} to {most}")


def parse(member: Member, name: str, account: Account) -> MonthlyReturn:
    """Raises `InputError` for a file that breaks the format, or one of the content rules on the file as a whole."""
    data = member.read_bytes(limits.XML_BYTES + 1)
    limits.check_size(len(data), member, limits.XML_BYTES)
    try:
        return _monthly_return(_tree(as_utf8(data, _declared_encoding(data), account)), name)
    except InputError as error:
        raise InputError(error.cause, file=member, row=error.row, column=error.column, remedy=error.remedy) from None


def _declared_encoding(data: bytes) -> str | None:
    """What the file declares. Exporters often claim UTF-8 wrongly, and that claim is tested anyway."""
    if declared := _DECLARED.search(data, 0, 200):
        with contextlib.suppress(LookupError, UnicodeError):
            name = declared[1].decode()
            if "<".encode(name) == b"<" and codecs.lookup(name).name not in ("utf-8", "ascii"):
                return name
    return None


def _tree(data: bytes) -> _Element:
    """Elements by local name. A document type is refused at its first word, so no entity is expanded or fetched."""
    parser = expat.ParserCreate("utf-8")
    content = data.lstrip()
    skipped = data[: len(data) - len(content)].count(b"\n")
    opened = [_Element("", 0)]

    def start(name: str, _attributes: object) -> None:
        element = _Element(name.rpartition(":")[2].upper(), parser.CurrentLineNumber + skipped)
        if len(opened) > limits.XML_DEPTH:
            element.refuse(f"elements are nested deeper than the limit of {limits.XML_DEPTH}")
        opened[-1].children.append(element)
        opened.append(element)

    def text(characters: str) -> None:
        if not opened[-1].children:
            opened[-1].text += characters

    def document_type(_name: str, system: str | None, public: str | None, has_subset: int) -> None:
        if system or public or has_subset:
            raise InputError(
                "declares a document type or entities, which are never expanded",
                row=parser.CurrentLineNumber + skipped,
                remedy="Have it exported without <!DOCTYPE>.",
            )

    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, lambda _: opened.pop()
    parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = text, document_type
    try:
        parser.Parse(content.rstrip(b"\0\x1a"), True)
    except expat.ExpatError as error:
        cause = f"is not well-formed XML ({expat.ErrorString(error.code)})"
        raise InputError(cause, row=error.lineno + skipped, remedy="Ask for the file to be sent again.") from None
    return opened[0].children[0]


def _monthly_return(root: _Element, name: str) -> MonthlyReturn:
    if root.name != "ENCUESTA":
        root.refuse("is no hotel return, whose root is ENCUESTA", "Take it out of returns/.")
    head = root.one("CABECERA")
    reference = head.one("FECHA_REFERENCIA")
    year, month = reference.count("ANYO", 2000, 2099), reference.count("MES", 1, 12)
    length = calendar.monthrange(year, month)[1]
    origins, recoded, flows, lines = _movements(root.one("ALOJAMIENTO"), length)
    room_use, room_lines = np.zeros((length, len(_ROOMS)), np.int16), np.zeros(length, np.int32)
    room_days = block.all("HABITACIONES_MOVIMIENTO") if (block := root.optional("HABITACIONES")) else []
    _fill(room_days, "HABITACIONES_N_DIA", _ROOMS, room_use, room_lines)
    found = MonthlyReturn(
        file=name,
        month=np.datetime64(f"{year}-{month:02}"),
        days_open=head.count("DIAS_ABIERTO_MES_REFERENCIA", 0, 31),
        registration_number=head.word("NUMERO_REGISTRO"),
        tax_number=head.word("CIF_NIF"),
        rooms=head.count("HABITACIONES", 1),
        beds=head.count("PLAZAS_DISPONIBLES_SIN_SUPLETORIAS", 1),
        origins=origins,
        recoded=recoded,
        flows=flows,
        lines=lines,
        room_use=room_use if room_use[:, 1:].any() or not flows[..., -1].any() else None,
        room_lines=room_lines,
    )
    stated = head.one("DIAS_ABIERTO_MES_REFERENCIA")
    if found.days_open > length:
        stated.refuse(f"{found.days_open} days open in a month of {length} (rule XML_0)")
    if (busy := found.has_movements.sum()) > found.days_open:
        stated.refuse(f"movements on {busy} days, but {found.days_open} days open (rule XML_2)")
    return found


def _movements(block: _Element, length: int) -> tuple[list[str], dict[str, str], np.ndarray, np.ndarray]:
    """Guests with neither country nor province are kept under the unknown origin. Codes that mean the same add up."""
    read_as: dict[str, str] = {}
    found: dict[str, tuple[np.ndarray, np.ndarray]] = {}
    for residence in block.all("RESIDENCIA"):
        province, country = residence.word("ID_PROVINCIA_ISLA"), residence.word("ID_PAIS")
        written, origin = (province or country).upper(), origin_code(province, country)
        if written in read_as and origin != UNKNOWN_ORIGIN:
            residence.refuse(f"the origin '{written}' occurs twice")
        read_as[written] = origin
        counts, lines = np.zeros((length, len(_FLOWS)), np.int32), np.zeros(length, np.int32)
        _fill(residence.all("MOVIMIENTO", "ID_PAIS", "ID_PROVINCIA_ISLA"), "N_DIA", _FLOWS, counts, lines)
        if origin in found:
            counts, lines = counts + found[origin][0], np.maximum(lines, found[origin][1])
        found[origin] = counts, lines
    found = found or {UNKNOWN_ORIGIN: (np.zeros((length, len(_FLOWS)), np.int32), np.zeros(length, np.int32))}
    flows, starts = (np.stack(parts, axis=1) for parts in zip(*found.values(), strict=True))
    recoded = {written: origin for written, origin in read_as.items() if written not in ("", origin)}
    return list(found), recoded, flows, starts


def _fill(
    entries: list[_Element], day_name: str, names: tuple[str, ...], counts: np.ndarray, lines: np.ndarray
) -> None:
    for entry in entries:
        day, *values = entry.counts((day_name, *names))
        if not 1 <= day <= 31:
            entry.refuse(f"there is no day {day}")
        if day > len(lines):
            if any(values):  # some exporters write 31 days in every month, with zeros past its end
                entry.refuse(f"day {day} in a month of {len(lines)} days")
        elif lines[day - 1]:
            entry.refuse(f"day {day} occurs twice (rule XML_3)")
        else:
            counts[day - 1], lines[day - 1] = values, entry.line
