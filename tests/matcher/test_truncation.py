import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused
from matcher.decoding import decode
from matcher.truncation import truncation_warning
from matcher.video.reading import open_video
from tests.support.pictures import encoded, photo
from tests.support.videos import footage, write_video

ANIMATED = {"save_all": True, "append_images": [photo(seed, (160, 120)) for seed in (2, 3, 4)]}
PICTURES = [
    *((name, {}) for name in ("JPEG", "PNG", "GIF", "BMP", "TIFF", "WEBP", "AVIF", "ICO")),
    *((name, ANIMATED) for name in ("PNG", "GIF", "WEBP", "AVIF")),
    ("JPEG", {"progressive": True}),
    ("TIFF", {"compression": "tiff_lzw"}),
    ("ICO", {"bitmap_format": "bmp"}),
]


@pytest.mark.parametrize(("format", "options"), PICTURES)
def test_a_picture_that_is_cut_short_is_refused_or_warned_of(format, options):
    whole = encoded(photo(1, (160, 120)), format, **options)
    assert truncation_warning(whole) == truncation_warning(whole + b"\0\r\nA trailer from a phone") == ""
    for share in (0.33, 0.6, 0.97):
        cut = whole[: int(len(whole) * share)]
        try:
            decode(cut)
        except InputRefused:
            continue
        assert "cut short" in truncation_warning(cut), share


def test_a_thumbnail_or_padding_does_not_hide_a_cut_jpeg():
    thumbnail, whole = encoded(photo(2, (32, 24))), encoded(photo(1))
    with_thumbnail = whole[:2] + b"\xff\xe1" + (len(thumbnail) + 2).to_bytes(2) + thumbnail + whole[2:]
    assert truncation_warning(with_thumbnail) == ""
    assert truncation_warning(with_thumbnail[: len(whole) // 3].ljust(len(whole), b"\0"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mp4", {"movflags": "faststart"}),
        ("a.mp4", {"movflags": "frag_keyframe+empty_moov"}),
        ("a.mov", {"movflags": "faststart"}),
        ("a.webm", {}),
        ("a.mkv", {}),
        ("a.ts", {}),
    ],
)
def test_a_video_that_is_cut_short_is_warned_of(tmp_path, name, options):
    path = write_video(tmp_path / name, footage(1, 1), **options)
    assert truncation_warning(path) == ""
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 | 1])
    with open_video(path) as video:
        assert list(video.frames())
    assert "cut short" in truncation_warning(path)


@given(
    st.sampled_from(["JPEG", "PNG", "GIF", "BMP", "TIFF", "AVIF", "ICO"]), st.integers(0, 60), st.binary(max_size=40)
)
def test_damage_raises_nothing(format, length, tail):
    assert isinstance(truncation_warning(encoded(photo(1, (32, 24)), format)[:length] + tail), str)
