"""The XML parts of a workbook, an element at a time."""

from collections.abc import Collection, Iterator
from functools import lru_cache
from xml.etree.ElementTree import Element, XMLPullParser
from zipfile import ZipFile

from ...errors import InputError

_CHUNK = 1 << 16
_MOST_TAGS = 10**6  # that are held at once; a full row of Excel's has a tenth as many


def elements(
    archive: ZipFile, part: str, source: str, tags: Collection[str], until: str = ""
) -> Iterator[Element]:
    """Those with one of the `tags`, as each closes. It is emptied when the next is asked for.

    What follows the element `until` is not parsed, but is still read for the archive's checksum.
    """
    parser: XMLPullParser[Element] = XMLPullParser(["end"])
    pending, chunk = 0, b"<"
    with archive.open(part) as stream:
        while chunk:
            chunk = stream.read(_CHUNK)
            if (pending := pending + chunk.count(b"<")) > _MOST_TAGS:
                raise InputError(
                    f"{source}: a row is over the limit of {_MOST_TAGS:,} XML tags. "
                    "Copy the table into a new workbook."
                )
            if b"<!ENTITY" in chunk:  # they could expand beyond any limit
                raise ValueError("it declares XML entities")
            if chunk:
                parser.feed(chunk)
            else:
                parser.close()  # Expat may have held back the last elements until now
            for _, element in parser.read_events():  # type: ignore[misc]
                assert isinstance(element, Element)
                if (tag := local(element.tag)) in tags:
                    pending = 0
                    yield element
                    element.clear()
                elif tag == until:
                    while stream.read(_CHUNK):
                        pass
                    return


@lru_cache(maxsize=1024)
def local(name: str) -> str:
    """Without its namespace, of which the formats' versions have several."""
    return name.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    return {local(name): value for name, value in element.items()}
