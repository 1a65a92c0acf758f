"""XML and KMZ archives, read within fixed limits."""

import codecs
import io
import re
import zipfile
import zlib
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from companion.errors import InputError
from companion.formats.files import decode, encoding_of

MAX_MAP_BYTES = 64 * 2**20
MAX_ARCHIVE_MEMBERS = 10_000
MAX_DEPTH = 100
MAX_ELEMENTS = 2_000_000
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


def unpack_kmz(data: bytes, source: str, suffix: str = ".kml") -> list[bytes]:
    """Every document with this suffix in the archive, in its order. Nothing is written to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(archive.infolist()) > MAX_ARCHIVE_MEMBERS:
                raise InputError(f"{source}: over {MAX_ARCHIVE_MEMBERS} files inside; save it as plain KML")
            names = [name for name in archive.namelist() if name.lower().endswith(suffix)]
            documents = []
            room = MAX_MAP_BYTES
            for name in (name for name in names if not name.startswith("__MACOSX/")):
                with archive.open(name) as member:
                    documents.append(member.read(room + 1))
                room -= len(documents[-1])
                if room < 0:
                    raise InputError(f"{source}: unpacks to over {MAX_MAP_BYTES >> 20} MiB; split it")
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise InputError(f"{source}: the archive cannot be opened ({error}); save it as plain KML") from None
    return documents


def decode_map(data: bytes, source: str) -> str:
    """As `decode`, but an XML file may name a legacy code page."""
    declared = _DECLARED.match(data)
    if declared and encoding_of(data) == "utf-8-sig" and not declared[1].lower().startswith(b"utf"):
        try:
            return codecs.decode(data, declared[1].decode()) + ""
        except (LookupError, ValueError, TypeError):
            raise InputError(f"{source}: not in the encoding that it names; save it as UTF-8") from None
    return decode(data, source)


def parse_xml(text: str, source: str) -> Element:
    """Tags lose their namespace, as writers disagree on it. Entities are refused."""
    depth = 0
    count = 0
    element = Element("")
    try:
        for event, element in iterparse(io.StringIO(text.strip().rstrip("\x00\x1a")), ("start", "end")):
            if event == "start":
                depth += 1
                count += 1
            else:
                depth -= 1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_DEPTH or count > MAX_ELEMENTS:
                raise InputError(
                    f"{source}: over {MAX_DEPTH} levels deep or {MAX_ELEMENTS} elements; simplify the file"
                )
    except ParseError as error:
        raise InputError(f"{source}: not well-formed XML: {error}; save it again") from None
    except DefusedXmlException:
        raise InputError(f"{source}: XML entities are not read; save it without its DOCTYPE") from None
    return element
