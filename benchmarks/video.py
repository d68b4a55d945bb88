"""Video accuracy and speed, on real videos and edited clips of them.

    python -m benchmarks.video VIDEOS [--only PART]... [--clips N] [--seed N] [--keep FOLDER] [--verbose]

VIDEOS is a folder of sample videos. Those in WORKS are registered together, and then checked against: edited clips of
each, their real copies, frames used as stills, and each whole video, which must match nothing but itself.
"""

import argparse
import io
import json
import random
import tempfile
import time
from collections import Counter
from itertools import product
from pathlib import Path

import av
import cv2
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from matcher.decoding import decode
from matcher.video.identification import identify_video
from matcher.video.stills import identify_pictures
from tests.support import videos
from tests.support.library import Library

WORKS = {
    "bottles": "bottle-detection.mp4",
    "cars": "car-detection.mp4",
    "chair": "chair-orig-22-sd-bar.mp4",
    "doorknob": "doorknob-hd-no-bar.mp4",
    "again": "again.mkv",
    "milk": "milk.mkv",
    "v1": "v1.m4v",
    "v2": "v2.m4v",
}
REAL_COPIES = {"chair-22-sd-sepia-bar.mp4": "chair", "chair-22-with-large-logo-bar.mp4": "chair", "v2s.mov": "v2"}
SHORTEST_CLIP, LONGEST_CLIP = 5.0, 7.0
TOLERANCE = 1.5
FPS = 25


def scaled(frame, factor):
    size = tuple(2 * round(side * factor / 2) for side in frame.shape[1::-1])
    return cv2.resize(frame, size, interpolation=cv2.INTER_AREA)


def letterboxed(frame, size=(480, 480)):
    frame = scaled(frame, min(np.divide(size, frame.shape[1::-1])))
    down, across = (size[1] - frame.shape[0]) // 2, (size[0] - frame.shape[1]) // 2
    return np.pad(frame, ((down, down), (across, across), (0, 0)))


def recoloured(frame):
    warmer = cv2.transform(frame, np.array([[0.9, 0.25, 0.05], [0.1, 0.8, 0.05], [0.1, 0.15, 0.5]]))
    return cv2.LUT(warmer, (255 * (np.arange(256) / 255) ** 0.75).astype(np.uint8))


def under_logo(frame):
    image = Image.fromarray(frame)
    width, height = image.size
    draw = ImageDraw.Draw(image)
    draw.rounded_rectangle((0.62 * width, 0.08 * height, 0.95 * width, 0.36 * height), 12, "crimson", "white", 3)
    draw.text((0.785 * width, 0.22 * height), "TV 9", "white", ImageFont.load_default(min(image.size) / 8), "mm")
    return np.asarray(image)


def cropped(frame):
    height, width = frame.shape[:2]
    return frame[height // 8 :][: height // 10 * 8, width // 20 :][:, : width // 10 * 8]


EDITS = {
    # name: what is done to each frame, the speed, and the H.264 quality
    "re-encoded": (lambda frame: frame, 1.0, 34),
    "resized": (lambda frame: scaled(frame, 0.45), 1.0, 26),
    "letterboxed": (letterboxed, 1.0, 26),
    "mirrored": (lambda frame: frame[:, ::-1], 1.0, 26),
    "recoloured": (recoloured, 1.0, 26),
    "logo": (under_logo, 1.0, 26),
    "cropped": (cropped, 1.0, 26),
    "faster": (lambda frame: frame, 1.25, 26),
    "slower": (lambda frame: frame, 0.75, 26),
    "combined": (lambda frame: under_logo(letterboxed(recoloured(frame)[:, ::-1])), 1.12, 28),
}


def duration_of(path):
    with av.open(path) as container:
        return container.duration / av.time_base


def frames_at(path, times):
    """The frame on screen at each of some ascending times."""
    with av.open(path) as container:
        container.seek(int(times[0] * av.time_base))
        frames = container.decode(video=0)
        shown = coming = next(frames)
        for moment in times:
            while coming and coming.time <= moment:
                shown, coming = coming, next(frames, None)
            yield shown.to_ndarray(format="rgb24")


def write_clip(path, source, start, seconds, edit, lead_in):
    """The edited clip, with `lead_in` seconds of other footage on each side."""
    change, speed, quality = EDITS[edit]
    frames = [change(frame) for frame in frames_at(source, start + np.arange(0, seconds, speed / FPS))]
    size = frames[0].shape[1::-1]
    other = videos.footage(int(start * 1000), lead_in * FPS / videos.FPS, size) if lead_in else []
    videos.write_video(path, other + frames + other[::-1], fps=FPS, quality=quality)


def confirmed(matches):
    return {match.work_id: match for match in matches if match.confidence == "confirmed"}


def measure_clips(library, sources, folder, options):
    rng, tally, missed = random.Random(options.seed), Counter(), Counter()
    durations = {work: duration_of(source) for work, source in sources.items()}
    long_enough = [work for work in sources if durations[work] >= SHORTEST_CLIP + 0.3]
    for _, work, edit in product(range(options.clips), long_enough, EDITS):
        speed = EDITS[edit][1]
        seconds = min(rng.uniform(SHORTEST_CLIP, LONGEST_CLIP) * max(speed, 1), durations[work] - 0.3)
        start, lead_in = rng.uniform(0, durations[work] - 0.3 - seconds), rng.choice([0, 2])
        path = folder / f"{work}-{edit}-{start:.2f}-{seconds:.2f}-{lead_in}.mp4"
        if not path.exists():
            write_clip(path, sources[work], start, seconds, edit, lead_in)
        matches = identify_video(path, library.search, library.reference).matches
        match, error = confirmed(matches).get(work), np.inf
        if match:
            first, last = match.times[0], match.times[-1]
            ends = first.work_start, last.work_end, first.copy_start, last.copy_end
            error = np.abs(np.subtract(ends, (start, start + seconds, lead_in, lead_in + seconds / speed))).max()
        wrong = [each for each in matches if each.work_id != work]
        tally.update(clips=1, found=int(bool(match)), ends_within_tolerance=int(error <= TOLERANCE))
        tally.update(false_matches=len(confirmed(wrong)), wrong_possible=len(wrong) - len(confirmed(wrong)))
        if error > TOLERANCE:
            missed[f"{work} {edit}"] += 1
        if options.verbose and (error > TOLERANCE or wrong):
            print(path.name, summary(matches), flush=True)
    return {**tally, "missed_or_mistimed": missed}


def measure_whole_videos(library, folder, options):
    tally = Counter()
    for name, work in {**{name: work for work, name in WORKS.items()}, **REAL_COPIES}.items():
        matches = identify_video(folder / name, library.search, library.reference).matches
        # Without its own work in the catalog, another work's key frames are the best that the index has.
        others = library.without(work)
        wrong = [each for each in matches if each.work_id != work]
        wrong += identify_video(folder / name, others.search, others.reference).matches
        tally.update(videos=1, found=int(work in confirmed(matches)), false_matches=len(confirmed(wrong)))
        tally.update(wrong_possible=len(wrong) - len(confirmed(wrong)))
        if options.verbose:
            print(name, summary(matches + wrong), flush=True)
    return tally


def measure_stills(library, sources, options):
    rng, tally = random.Random(options.seed), Counter()
    for (work, source), edit in product(sources.items(), ("resized", "mirrored", "logo", "cropped", "combined")):
        moment = rng.uniform(0, duration_of(source) - 0.3)
        file = io.BytesIO()
        Image.fromarray(EDITS[edit][0](next(frames_at(source, [moment])))).save(file, "JPEG", quality=80)
        (found,) = identify_pictures(decode(file.getvalue()).frames, library.search, library.reference)
        wrong = [each for each in found.matches if each.work_id != work]
        tally.update(stills=1, found=int(work in confirmed(found.matches)), featureless=int(found.featureless))
        tally.update(false_matches=len(confirmed(wrong)), wrong_possible=len(wrong) - len(confirmed(wrong)))
        if options.verbose and (wrong or work not in confirmed(found.matches)):
            print(f"still {work} {edit} {moment:.2f}", summary(found.matches), flush=True)
    return tally


def measure_speed(library, source, folder):
    """Times real time, by this process's CPU time, on 20 s of hand-held 720p at 30 frames a second."""
    path = folder / "720p.mp4"
    if not path.exists():
        frames = frames_at(source, np.arange(0, 20, 1 / 30))
        turned = (cv2.resize(np.ascontiguousarray(frame.swapaxes(0, 1)), (1280, 720)) for frame in frames)
        videos.write_video(path, turned, fps=30)
    copy = Library()
    copy.add_video("720p", path)
    speeds = {}
    for name, catalog in {"unrelated": library.without("chair"), "copy": copy}.items():
        started = time.process_time()
        found = identify_video(path, catalog.search, catalog.reference)
        speeds[f"{name}_720p_times_real_time"] = round(found.duration / (time.process_time() - started), 1)
        assert bool(found.matches) == (name == "copy"), found.matches
    return {**speeds, "megabits_a_second": round(path.stat().st_size * 8 / 20e6, 1)}


def summary(matches):
    return [(m.work_id, m.confidence, m.edits, [tuple(dict(each).values()) for each in m.times]) for m in matches]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("videos", type=Path)
    parser.add_argument("--only", action="append", choices=["clips", "whole_videos", "stills", "speed"])
    parser.add_argument("--clips", type=int, default=1, help="clips for each video and edit")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, help="keep the edited clips here, and reuse them")
    parser.add_argument("--verbose", action="store_true", help="print each miss")
    options = parser.parse_args()
    sources = {work: options.videos / name for work, name in WORKS.items()}
    library, started = Library(), time.process_time()
    for work, source in sources.items():
        library.add_video(work, source)
    seconds = sum(map(duration_of, sources.values()))
    registering = {
        "times_real_time": round(seconds / (time.process_time() - started), 1),
        "stored_kb_a_second": round(sum(len(each.reference) for each in library.entries.values()) / seconds / 1000),
    }
    with tempfile.TemporaryDirectory() as scratch:
        folder = options.keep or Path(scratch)
        folder.mkdir(exist_ok=True)
        parts = {
            "clips": lambda: measure_clips(library, sources, folder, options),
            "whole_videos": lambda: measure_whole_videos(library, options.videos, options),
            "stills": lambda: measure_stills(library, sources, options),
            "speed": lambda: measure_speed(library, sources["chair"], folder),
        }
        print("registering:", json.dumps(registering), flush=True)
        for name in options.only or parts:
            print(f"{name}:", json.dumps(parts[name]()), flush=True)


if __name__ == "__main__":
    main()
