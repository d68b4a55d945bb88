"""Reads the rights and descriptive fields out of one block of XMP, IPTC, EXIF or plain text."""

from collections.abc import Iterable, Iterator

from lxml import etree

from matcher.metadata.blocks import Block, BlockKind, IncompleteMetadata

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_XMP_PROPERTIES = [
    ("creator", "{http://purl.org/dc/elements/1.1/}creator"),
    ("notice", "{http://purl.org/dc/elements/1.1/}rights"),
    ("credit", "{http://ns.adobe.com/photoshop/1.0/}Credit"),
    ("license_url", "{http://ns.adobe.com/xap/1.0/rights/}WebStatement"),
    ("license_url", "{http://creativecommons.org/ns#}license"),
    ("creator", "{http://ns.adobe.com/tiff/1.0/}Artist"),
    ("notice", "{http://ns.adobe.com/tiff/1.0/}Copyright"),
    ("creator", "{http://ns.adobe.com/xmp/1.0/DynamicMedia/}artist"),
    ("notice", "{http://ns.adobe.com/xmp/1.0/DynamicMedia/}copyright"),
    ("title", "{http://purl.org/dc/elements/1.1/}title"),
    ("caption", "{http://purl.org/dc/elements/1.1/}description"),
    ("keywords", "{http://purl.org/dc/elements/1.1/}subject"),
    ("document_id", "{http://ns.adobe.com/xap/1.0/mm/}OriginalDocumentID"),
    ("taken_at", "{http://ns.adobe.com/exif/1.0/}DateTimeOriginal"),
    ("taken_at", "{http://ns.adobe.com/photoshop/1.0/}DateCreated"),
]
_IPTC_DATASETS = {80: "creator", 116: "notice", 110: "credit", 5: "title", 120: "caption", 25: "keywords"}
KEYWORD_SEPARATOR = "; "
_IPTC_MARK = b"\x1c"
# By the name of an EXIF tag, a PNG keyword or a video's tag. ImageMagick copies EXIF to keywords such as "exif:Artist".
_NAMED_FIELDS = {"author": "creator", "artist": "creator", "xpauthor": "creator", "copyright": "notice"}

_Found = Iterator[tuple[str, str]]


def fields_of(block: Block) -> _Found:
    """Yield the name and text of each field. If the block is damaged, yield what can be read and then raise."""
    if block.kind is BlockKind.XMP:
        yield from _xmp(block.content)
    elif block.kind is BlockKind.IPTC:
        yield from _iptc(block.content)
    elif field := _NAMED_FIELDS.get(block.name.lower().rpartition(":")[2]):
        yield field, _text(block.content)


def _xmp(packet: bytes) -> _Found:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, recover=True)
    root = etree.fromstring(packet if b"\0" in packet[:4] else packet.strip(b"\0 \t\r\n"), parser)
    # Only top-level descriptions: nested ones describe ingredients and pictured artworks, which have other creators.
    descriptions = [description for rdf in root.iter(f"{_RDF}RDF") for description in rdf]
    for field, name in _XMP_PROPERTIES:
        for description in descriptions:
            yield field, description.get(name) or ""
            for element in description.findall(name):
                yield field, _xmp_value(element, field)
    if parser.error_log.filter_from_errors():
        raise IncompleteMetadata("the XMP is not well-formed")


def _xmp_value(element: etree._Element, field: str) -> str:
    items = element.findall(f"*/{_RDF}li")
    if element.find(f"{_RDF}Alt") is not None:  # translations of one text, the default first
        items.sort(key=lambda item: "x-default" not in item.attrib.values())
        items = [item for item in items if item.text][:1]
    listed = _listed((item.text or "" for item in items), field) or element.get(f"{_RDF}resource")
    # Inkscape wraps a name as <cc:Agent><dc:title>.
    return listed or element.findtext("*/{http://purl.org/dc/elements/1.1/}title") or element.text or ""


def _iptc(block: bytes) -> _Found:
    found: dict[str, list[str]] = {}
    if block[3:4] == _IPTC_MARK and not block.startswith(_IPTC_MARK):  # swapped, as if it were a list of integers
        block = b"".join(block[at : at + 4][::-1] for at in range(0, len(block), 4))
    at = 0
    while at + 5 <= len(block) and block.startswith(_IPTC_MARK, at):
        record, dataset, size = block[at + 1], block[at + 2], int.from_bytes(block[at + 3 : at + 5])
        at += 5
        if size & 0x8000:  # the rest of the field gives the length of the real length
            digits = size & 0x7FFF
            size, at = int.from_bytes(block[at : at + digits]), at + digits
        if record == 2 and dataset in _IPTC_DATASETS and at + size <= len(block):
            found.setdefault(_IPTC_DATASETS[dataset], []).append(_text(block[at : at + size]))
        at += size
    for field, texts in found.items():
        yield field, _listed(texts, field)
    if at > len(block) or block[at:].strip(b"\0"):
        raise IncompleteMetadata("the IPTC data is damaged")


def _text(raw: bytes) -> str:
    """Decode as UTF-8, or else as Windows-1252. The declared encoding is ignored, because it is often wrong."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")


def _listed(texts: Iterable[str], field: str) -> str:
    return (KEYWORD_SEPARATOR if field == "keywords" else ", ").join(text.strip() for text in texts if text.strip())
