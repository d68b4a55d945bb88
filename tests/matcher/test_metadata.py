import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, PngImagePlugin

from matcher.metadata import MAX_FIELD_LENGTH, RightsMetadata, read_rights
from tests.support.pictures import encoded

IMAGE = Image.new("RGB", (16, 16))
FULL = """
<dc:creator><rdf:Seq><rdf:li>Estúdio Um</rdf:li><rdf:li>Studio Two</rdf:li></rdf:Seq></dc:creator>
<dc:rights><rdf:Alt>
  <rdf:li xml:lang="de">Alle Rechte</rdf:li><rdf:li xml:lang="x-default">© Um &amp; Two</rdf:li>
</rdf:Alt></dc:rights>
<xmpRights:WebStatement>https://example.org/terms</xmpRights:WebStatement>"""
EXPECTED = RightsMetadata("Estúdio Um, Studio Two", "© Um & Two", "The Agency", "https://example.org/terms")


def xmp(body=FULL, prologue=""):
    return f"""<?xpacket begin="\ufeff"?>{prologue}<x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:dc="http://purl.org/dc/elements/1.1/" xmlns:photoshop="http://ns.adobe.com/photoshop/1.0/"
 xmlns:xmpRights="http://ns.adobe.com/xap/1.0/rights/" xmlns:cc="http://creativecommons.org/ns#"
 photoshop:Credit="The Agency">{body}</rdf:Description></rdf:RDF></x:xmpmeta>  <?xpacket end="w"?>\0""".encode()


def exif(tags):
    block = Image.Exif()
    block.update(tags)
    return block.tobytes()


def iptc(*datasets):
    return b"".join(struct.pack(">BBBH", 0x1C, 2, number, len(value)) + value for number, value in datasets)


def with_iptc(jpeg, block):
    segment = b"Photoshop 3.0\0" + b"8BIM\x04\x04\0\0" + struct.pack(">I", len(block)) + block
    return jpeg[:2] + b"\xff\xed" + struct.pack(">H", len(segment) + 2) + segment + jpeg[2:]


def png_with(key, text):
    chunks = PngImagePlugin.PngInfo()
    chunks.add_itxt(key, text)
    return encoded(IMAGE, "PNG", pnginfo=chunks)


@pytest.mark.parametrize("format", ["JPEG", "WEBP", "AVIF"])
def test_xmp(format):
    assert read_rights(encoded(IMAGE, format, xmp=xmp())) == EXPECTED


def test_xmp_in_png_and_tiff():
    assert read_rights(png_with("XML:com.adobe.xmp", xmp().decode())) == EXPECTED
    assert read_rights(encoded(IMAGE, "TIFF", tiffinfo={700: xmp()})) == EXPECTED


def test_png_text_chunks():
    assert read_rights(png_with("Author", "Estúdio Um")).creator == "Estúdio Um"
    assert read_rights(png_with("Copyright", "© Um")).notice == "© Um"


def test_a_creative_commons_license_is_a_license_url():
    data = encoded(IMAGE, xmp=xmp('<cc:license rdf:resource="https://example.org/by"/>'))
    assert read_rights(data).license_url == "https://example.org/by"


def test_the_creator_of_an_ingredient_is_not_the_creator():
    body = "<cc:source><rdf:Description><dc:creator>Another</dc:creator></rdf:Description></cc:source>"
    assert read_rights(encoded(IMAGE, xmp=xmp(body))).creator == ""


def test_xmp_entities_are_not_read(tmp_path):
    (tmp_path / "beside").write_text("private")
    prologue = f'<!DOCTYPE x [<!ENTITY e SYSTEM "file://{tmp_path}/beside">]>'
    assert read_rights(encoded(IMAGE, xmp=xmp("<dc:creator>&e;</dc:creator>", prologue))).creator == ""


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("format", ["JPEG", "PNG", "WEBP", "TIFF", "AVIF"])
def test_exif_in_either_encoding(format, encoding):
    tags = {0x013B: "Estúdio Um".encode(encoding), 0x8298: "© Um\0Editor".encode(encoding)}
    options = {"tiffinfo": tags} if format == "TIFF" else {"exif": exif(tags)}
    assert read_rights(encoded(IMAGE, format, **options)) == RightsMetadata("Estúdio Um", "© Um Editor")


def test_the_author_that_windows_writes():
    assert read_rights(encoded(IMAGE, exif=exif({0x9C9D: "写真館\0".encode("utf-16-le")}))).creator == "写真館"


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_iptc_in_jpeg_and_tiff(encoding):
    block = iptc((80, "Estúdio Um".encode(encoding)), (80, b"Two"), (5, b"A title"), (116, b"(c) Um"), (110, b"Agency"))
    expected = RightsMetadata("Estúdio Um, Two", "(c) Um", "Agency")
    assert read_rights(with_iptc(encoded(IMAGE), block)) == expected
    assert read_rights(encoded(IMAGE, "TIFF", tiffinfo={33723: block})) == expected


def test_each_field_comes_from_the_best_block_that_has_it():
    jpeg = encoded(IMAGE, xmp=xmp("<dc:creator> </dc:creator>"), exif=exif({0x013B: "exif", 0x8298: "exif"}))
    assert read_rights(with_iptc(jpeg, iptc((80, b"iptc"), (110, b"iptc")))) == RightsMetadata(
        "iptc", "exif", "The Agency"
    )


def test_a_damaged_block_does_not_hide_the_others():
    assert read_rights(encoded(IMAGE, xmp=b"\xff<<<", exif=exif({0x013B: "Um"}))).creator == "Um"


def test_text_is_one_bounded_line():
    creator = read_rights(encoded(IMAGE, exif=exif({0x013B: "a\x1b[2J\r\nb" + "c" * 5_000}))).creator
    assert creator.startswith("a [2J b") and len(creator) == MAX_FIELD_LENGTH


def test_jpeg_xl():
    pytest.importorskip("pillow_jxl")
    assert read_rights(encoded(IMAGE, "JXL", exif=exif({0x013B: "Um"}), use_container=True)).creator == "Um"


@pytest.mark.parametrize("compressed", [False, True])
def test_jpeg_xl_boxes_as_the_standard_lays_them_out(compressed):
    def box(kind, content):
        if compressed:
            kind, content = b"brob", kind + pytest.importorskip("brotli").compress(content)
        return (8 + len(content)).to_bytes(4) + kind + content

    signature = b"\0\0\0\x0cJXL \r\n\x87\n"
    assert read_rights(signature + box(b"Exif", (6).to_bytes(4) + exif({0x013B: "Um"}))).creator == "Um"
    assert read_rights(signature + box(b"xml ", xmp())) == read_rights(encoded(IMAGE, xmp=xmp())) != RightsMetadata()


@given(st.integers(0, 1_200), st.binary(max_size=8))
def test_it_never_raises(at, noise):
    data = with_iptc(encoded(IMAGE, xmp=xmp(), exif=exif({0x013B: "Um"})), iptc((80, b"Um")))
    for damaged in (noise, data[:at], data[:at] + noise + data[at + len(noise) :]):
        assert isinstance(read_rights(damaged).creator, str)


def test_real_files(shared):
    folder = shared / "samples/formats/camera"
    reference = read_rights((folder / "IPTC-PhotometadataRef-Std2021.1.jpg").read_bytes())
    assert reference.license_url == "https://example.com/WebStatementOfRights/2021.1"
    assert read_rights((folder / "withIptcPhotoshop6.jpg").read_bytes()) == RightsMetadata(
        "Byline", "Copyright", "Credits"
    )
    (same,) = {read_rights(path.read_bytes()) for path in folder.glob("sunrise.*")}
    assert "ø" in same.creator
