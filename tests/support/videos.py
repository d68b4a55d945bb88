"""Small generated videos. A video here is a list of RGB frames, shown at FPS."""

from fractions import Fraction

import av
import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from tests.support.pictures import photo

FPS = 10
SIZE = (320, 180)
_CONTAINERS = {".mp4": "mp4", ".mov": "mov", ".mkv": "matroska", ".webm": "webm", ".ts": "mpegts"}


def footage(seed, seconds, size=SIZE, *, scene=None, camera_moves=True):
    """Three things wander across a scene. Takes with one `scene` and different seeds share all but their action."""
    rng, scene = np.random.default_rng(seed), seed if scene is None else scene
    width, height = size
    backdrop = np.asarray(photo(scene, (width * 2, height * 2)))
    things = [np.asarray(photo((scene, number), (height // 4, height // 4))) for number in range(3)]
    rates, phases = rng.uniform(0.3, 1.1, (4, 2, 2)), rng.uniform(0, 7, (4, 2, 2))
    frames = []
    for number in range(round(seconds * FPS)):
        camera, *places = 0.5 + np.sin(rates * number / FPS + phases).sum(axis=2) / 4
        left, top = (0.25 + camera / 2) * size if camera_moves else (width / 2, height / 2)
        frame = cv2.warpAffine(backdrop, np.array([[1, 0, -left], [0, 1, -top]]), size)
        for thing, place in zip(things, places, strict=True):
            x, y = (place * (np.array(size) - len(thing))).astype(int)
            frame[y : y + len(thing), x : x + len(thing)] = thing
        frames.append(frame)
    return frames


def cut(frames, start, end, speed=1.0):
    return [frames[int(at)] for at in np.arange(start * FPS, end * FPS, speed)]


def held(image, seconds, size=SIZE):
    """A picture shown whole between black bars, as in a slideshow."""
    image = image.copy()
    image.thumbnail(size, Image.Resampling.LANCZOS)
    page = Image.new("RGB", size)
    page.paste(image, ((size[0] - image.width) // 2, (size[1] - image.height) // 2))
    return [np.asarray(page)] * round(seconds * FPS)


def black(seconds, size=SIZE):
    return held(Image.new("RGB", size), seconds, size)


def title_card(text, seconds, size=SIZE, background=None):
    card = background.resize(size) if background else Image.new("RGB", size, "navy")
    font = ImageFont.load_default(size[1] // 6)
    ImageDraw.Draw(card).text((size[0] / 2, size[1] / 2), text, "white", font, anchor="mm", align="center")
    return held(card, seconds, size)


def faded(frames, seconds=1.0):
    """Fades in from black and out to it."""
    gains = [min(1, min(number, len(frames) - 1 - number) / (seconds * FPS)) for number in range(len(frames))]
    return [(frame * gain).astype(np.uint8) for frame, gain in zip(frames, gains, strict=True)]


def write_video(path, frames, *, fps=FPS, codec=None, quality=23, prepare=None, **container_options):
    """Encodes into the container that the suffix names, and returns the path. `prepare` may adjust the stream."""
    codec = codec or ("libvpx" if path.suffix == ".webm" else "libx264")
    options = {
        "libx264": {"preset": "veryfast", "crf": str(quality)},
        "libvpx": {"deadline": "realtime", "cpu-used": "8", "b": "800k"},
    }.get(codec, {"b": "800k"})
    with av.open(str(path), "w", format=_CONTAINERS[path.suffix], options=container_options) as container:
        stream = container.add_stream(codec, rate=Fraction(fps).limit_denominator(1001), options=options)
        stream.codec_context.thread_count = 1
        for number, frame in enumerate(frames):
            if number == 0:
                stream.height, stream.width = frame.shape[:2]
                if prepare:
                    prepare(stream)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "rgb24")))
        container.mux(stream.encode())
    return path


def hls_files(folder, frames):
    """A plain HLS stream of the frames, as {file name: content}. Its playlist is "stream.m3u8"."""
    data = write_video(folder / "whole.ts", frames).read_bytes()
    middle = len(data) // 188 // 2 * 188
    length = f"#EXTINF:{len(frames) / FPS / 2},"
    playlist = "\n".join(["#EXTM3U", length, "0.ts", length, "1.ts", "#EXT-X-ENDLIST"])
    return {"stream.m3u8": playlist.encode(), "0.ts": data[:middle], "1.ts": data[middle:]}
