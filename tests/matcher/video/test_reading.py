from fractions import Fraction

import av
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import TooLarge
from matcher.decoding import Unreadable
from matcher.video import is_video, reading
from matcher.video.reading import open_video
from tests.support.pictures import encoded, photo
from tests.support.videos import footage, write_video

FRAMES = footage(1, 1, (96, 64))


def read(path):
    with open_video(path) as video:
        return video, [(frame.picture(10**6), ticks) for frame, ticks in video.frames()]


def error_of(picture, expected):
    return np.abs(picture.rgb - expected.astype(float)).mean()


@pytest.mark.parametrize(
    ("suffix", "codec", "media_type"),
    [
        (".mp4", "libx264", "video/mp4"),
        (".mov", "mpeg4", "video/quicktime"),
        (".mkv", "ffv1", "video/x-matroska"),
        (".webm", "libvpx", "video/webm"),
        (".ts", "libx264", "video/mp2t"),
    ],
)
def test_each_container_is_recognised_by_content(tmp_path, suffix, codec, media_type):
    path = write_video(tmp_path / f"a{suffix}", FRAMES, codec=codec).rename(tmp_path / "http:named.jpg")
    video, frames = read(path)
    assert is_video(path.read_bytes()[:1024])
    assert (video.media_type, video.duration) == (media_type, pytest.approx(1))
    assert [list(ticks) for _, ticks in frames] == [[tick] for tick in range(10)]
    assert error_of(frames[7][0], FRAMES[7]) < 12


def test_pictures_and_text_are_not_videos():
    files = [encoded(photo(1, (32, 32)), format) for format in ("JPEG", "GIF", "AVIF")]
    assert not any(map(is_video, [*files, b"", b"G" * 1024, b"The free text", b"\0\0\0\x14ftypM4A \0\0\0\0isom"]))


@pytest.mark.parametrize("fps", [0.5, 4, 25])
def test_every_tick_has_one_frame_at_any_frame_rate(tmp_path, fps):
    _, frames = read(write_video(tmp_path / "a.mp4", FRAMES, fps=fps))
    assert [tick for _, ticks in frames for tick in ticks] == list(range(round(100 / fps)))


@pytest.mark.parametrize("degrees", [0, 90, 180, -90])
@pytest.mark.parametrize("flipped", [False, True])
def test_a_phone_video_comes_out_upright(tmp_path, degrees, flipped):
    path = write_video(tmp_path / "a.mp4", FRAMES[:1], prepare=lambda s: s.set_display_rotation(degrees, hflip=flipped))
    upright = np.rot90(FRAMES[0], degrees // 90)[:, :: -1 if flipped else 1]
    picture = read(path)[1][0][0]
    assert (picture.height, picture.width) == upright.shape[:2]
    assert error_of(picture, upright) < 12


def test_stretched_pixels_are_made_square(tmp_path):
    def anamorphic(stream):
        stream.codec_context.sample_aspect_ratio = Fraction(4, 3)

    assert read(write_video(tmp_path / "a.mp4", FRAMES, prepare=anamorphic))[1][0][0].rgb.shape == (64, 128, 3)


def test_a_file_cut_short_gives_what_it_holds(tmp_path):
    path = write_video(tmp_path / "a.mkv", FRAMES, codec="ffv1")
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert 3 <= len(read(path)[1]) <= 5


@pytest.mark.parametrize("disguise", [b"", b"\0\0\0\x10ftypisom\0\0\0\0\n"])
def test_a_file_cannot_name_another_file_or_url(tmp_path, web, disguise):
    site = web()
    write_video(tmp_path / "beside.ts", FRAMES)
    for name, script in {
        "a.ffconcat": "ffconcat version 1.0\nfile beside.ts\n",
        "a.m3u8": "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nbeside.ts\n#EXT-X-ENDLIST\n",
        "b.m3u8": f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n{site.url('/a.ts')}\n#EXT-X-ENDLIST\n",
    }.items():
        (tmp_path / name).write_bytes(disguise + script.encode())
        with pytest.raises(Unreadable):
            read(tmp_path / name)
    assert not site.requests


def test_only_listed_codecs_run(tmp_path):
    with pytest.raises(Unreadable, match="codec"):
        read(write_video(tmp_path / "a.mkv", FRAMES, codec="msmpeg4"))


def test_an_encrypted_file_is_refused_as_such(tmp_path):
    keys = {"encryption_scheme": "cenc-aes-ctr", "encryption_key": "0" * 32, "encryption_kid": "1" * 32}
    with pytest.raises(Unreadable, match="encrypted"):
        read(write_video(tmp_path / "a.mp4", FRAMES, **keys))


def test_sound_alone_is_refused(tmp_path):
    with av.open(tmp_path / "a.mkv", "w") as container:
        stream = container.add_stream("pcm_s16le", rate=8_000, layout="mono")
        silence = av.AudioFrame.from_ndarray(np.zeros((1, 800), np.int16), "s16", "mono")
        silence.sample_rate = 8_000
        container.mux(stream.encode(silence))
    with pytest.raises(Unreadable, match="Sound alone"):
        read(tmp_path / "a.mkv")


@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
@pytest.mark.parametrize("limit", ["MAX_SECONDS", "MAX_VIDEO_FRAMES", "MAX_FRAME_PIXELS", "MAX_VIDEO_BYTES"])
def test_limits_hold_with_or_without_a_header(tmp_path, monkeypatch, suffix, limit):
    monkeypatch.setattr(reading, limit, 2)
    with pytest.raises(TooLarge, match="limit"):
        read(write_video(tmp_path / f"a{suffix}", FRAMES, fps=2))


@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
def test_frames_beyond_4k_are_too_large(tmp_path, suffix):
    with pytest.raises(TooLarge, match="4K"):
        read(write_video(tmp_path / f"a{suffix}", [np.zeros((2_880, 4_000, 3), np.uint8)], codec="mpeg2video", fps=25))


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    return [write_video(folder / f"a{suffix}", FRAMES[:3]) for suffix in (".mp4", ".webm", ".ts")]


@given(st.data())
def test_damage_anywhere_gives_frames_or_a_refusal(samples, data):
    sample = data.draw(st.sampled_from(range(len(samples))).map(samples.__getitem__))
    content, path = sample.read_bytes(), sample.with_name("damaged")
    at, noise = data.draw(st.integers(0, len(content))), data.draw(st.binary(min_size=1, max_size=8))
    path.write_bytes(content[:at] + noise + content[at + data.draw(st.sampled_from([len(noise), 10**6])) :])
    try:
        assert read(path)[1]
    except (Unreadable, TooLarge) as refusal:
        assert str(refusal).endswith(".")
