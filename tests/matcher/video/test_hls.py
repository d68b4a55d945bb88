import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.errors import InputRefused, TooLarge
from matcher.video.hls import ProtectedStream, download_stream, is_playlist, parse_playlist
from matcher.video.reading import open_video
from tests.support.videos import footage, hls_files, write_video

BASE = "http://127.0.0.1/media/"


def playlist(*lines):
    return "\n".join(["#EXTM3U", *lines]).encode()


def download(first, files, **options):
    """What is written, and the files asked for."""
    asked, out = [], io.BytesIO()

    def fetch(url):
        asked.append(url.removeprefix(BASE))
        return files[asked[-1]]

    download_stream(BASE + "stream.m3u8", first, fetch, out, **options)
    return out.getvalue(), asked


def times_in(data, path):
    path.write_bytes(data)
    with open_video(path) as video:
        return [round(frame.time, 2) for frame, _ in video.frames()]


def test_a_transport_stream_plays_whole(tmp_path):
    files = hls_files(tmp_path, footage(1, 2, (64, 48)))
    assert times_in(download(files["stream.m3u8"], files)[0], tmp_path / "out") == [n / 10 for n in range(20)]


def test_time_runs_on_across_a_discontinuity(tmp_path):
    files = {"a.ts": write_video(tmp_path / "a.ts", footage(1, 1, (64, 48))).read_bytes()}
    data, _ = download(playlist("a.ts", "#EXT-X-DISCONTINUITY", "a.ts"), files)
    assert times_in(data, tmp_path / "out") == [n / 10 for n in range(20)]


def test_fragmented_mp4_in_byte_ranges_of_one_file_is_fetched_once(tmp_path):
    whole = write_video(
        tmp_path / "a.mp4", footage(1, 1, (64, 48)), movflags="empty_moov+frag_every_frame"
    ).read_bytes()
    first, last = whole.index(b"moof") - 4, whole.rindex(b"moof") - 4
    lines = [f'#EXT-X-MAP:URI="a.mp4",BYTERANGE="{first}@0"', f"#EXT-X-BYTERANGE:{last - first}@{first}", "a.mp4"]
    data, asked = download(playlist(*lines, f"#EXT-X-BYTERANGE:{len(whole) - last}", "a.mp4"), {"a.mp4": whole})
    assert (data, asked) == (whole, ["a.mp4"])
    assert len(times_in(data, tmp_path / "out")) == 10


@pytest.mark.parametrize(
    ("variants", "chosen"),
    [
        (["RESOLUTION=1920x1080", 'CODECS="avc1.4d,mp4a.40.2",RESOLUTION=640x360', "RESOLUTION=320x180"], 1),
        (["RESOLUTION=160x90", "RESOLUTION=320x180", "RESOLUTION=7680x4320"], 1),
        (['BANDWIDTH=900,CODECS="mp4a.40.2"', "BANDWIDTH=50", "BANDWIDTH=800"], 2),
    ],
)
def test_the_cheapest_sharp_variant_is_taken(variants, chosen):
    master = playlist(*(f"#EXT-X-STREAM-INF:{each}\n{n}/list.m3u8" for n, each in enumerate(variants)))
    assert download(master, {f"{chosen}/list.m3u8": playlist("#EXTINF:4,", "0.ts"), f"{chosen}/0.ts": b"v"})[0] == b"v"


def test_a_playlist_saved_on_windows_with_gaps_and_no_encryption():
    text = playlist("#EXT-X-KEY:METHOD=NONE", "", " a.ts ", "#EXT-X-GAP", "lost.ts", "# note", "b.ts?t=1", "")
    text = b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n")
    assert is_playlist(text)
    assert download(text, {"a.ts": b"a", "b.ts?t=1": b"b"})[0] == b"ab"


@pytest.mark.parametrize(
    ("lines", "error"),
    [
        (["a.ts", '#EXT-X-KEY:METHOD=AES-128,URI="key"', "b.ts"], ProtectedStream),
        (['#EXT-X-KEY:URI="x,METHOD=NONE",METHOD=SAMPLE-AES', "a.ts"], ProtectedStream),
        (["#EXT-X-SESSION-KEY:METHOD=SAMPLE-AES", "#EXT-X-STREAM-INF:BANDWIDTH=1", "v.m3u8"], ProtectedStream),
        (["#EXTINF:2000,", "a.ts"] * 2, TooLarge),
        (["a.ts"] * 4_001, TooLarge),
        (["file:///film.ts"], InputRefused),
        (["http://[broken"], InputRefused),
        (["#EXT-X-BYTERANGE:-1", "a.ts"], InputRefused),
        ([], InputRefused),
    ],
)
def test_a_refused_stream_costs_no_download(lines, error):
    with pytest.raises(error):
        download(playlist(*lines), {})


def test_a_master_that_names_itself_ends():
    master = playlist("#EXT-X-STREAM-INF:BANDWIDTH=1", "stream.m3u8")
    with pytest.raises(InputRefused, match="no video segments"):
        download(master, {"stream.m3u8": master})


def test_repeats_count_towards_the_size_limit_and_ranges_must_exist():
    with pytest.raises(TooLarge):
        download(playlist(*["a.ts"] * 3), {"a.ts": b"1234"}, max_bytes=10)
    with pytest.raises(InputRefused, match="past the end"):
        download(playlist("#EXT-X-BYTERANGE:4@1", "a.ts"), {"a.ts": b"1234"})


TAGS = ["", "#EXTINF:", "#EXT-X-BYTERANGE:", "#EXT-X-MAP:URI=", "#EXT-X-STREAM-INF:BANDWIDTH=", "#EXT-X-KEY:"]


@given(st.lists(st.tuples(st.sampled_from(TAGS), st.text(max_size=12)).map("".join)))
def test_any_playlist_gives_http_addresses_or_a_refusal(lines):
    try:
        parsed = parse_playlist(BASE, playlist(*lines))
    except InputRefused as refusal:
        assert isinstance(refusal, ProtectedStream) or "HLS" in str(refusal)
    else:
        assert all(each.url.startswith("http") for each in [*parsed.segments, *parsed.variants])
