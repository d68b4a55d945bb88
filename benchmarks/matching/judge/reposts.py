"""Copies and decoys that went through the same edits, in the order in which people make them before they post."""

import numpy as np

from benchmarks.matching.judge import additions, copies, decoys
from benchmarks.matching.judge.materials import Materials, moved, size_of
from matcher.evaluation import edits as basic
from matcher.rasters import Array

_STAGES = (
    (copies.crop, copies.crop, copies.crop, copies.turn),
    (copies.turn, copies.stretch, copies.shrink),
    (copies.tone, copies.colour_filter, copies.colour_filter, copies.soften, copies.noise),
    (additions.headline, additions.shapes, additions.emblem, copies.watermark, copies.bar, copies.inset),
    (copies.border, copies.page, copies.page, copies.perspective, copies.perspective),
    (copies.compress,),
)
_STAGE_CHANCES = (0.7, 0.3, 0.5, 0.5, 0.6, 0.2)


def _chain(m: Materials) -> list:
    edits = [m.pick(stage) for stage, chance in zip(_STAGES, _STAGE_CHANCES, strict=True) if m.chance(chance)]
    return edits[-4:] or [copies.crop]


def _named(edits: list) -> str:
    return "+".join(edit.__name__ for edit in edits)


def make_copy(m: Materials) -> tuple[str, Array, Array]:
    work, edits = m.picture(), _chain(m)
    return _named(edits), work, copies.edited(work, edits, m)


def make_straightened_copy(m: Materials) -> tuple[str, Array, Array]:
    """A tilted horizon set level, which is the copy that looks most like the next frame of a burst."""
    work = m.picture()
    turned = np.ascontiguousarray(basic.rotate_and_crop(work, m.rng, m.pick([-1, 1]) * m.log_between(0.4, 6)))
    return "straighten", work, np.ascontiguousarray(copies.crop(turned, m)) if m.chance(0.3) else turned


def nudged_camera(m: Materials) -> tuple[Array, Array]:
    """Two shots of a still scene, between which the camera shook by a few pixels."""
    scene, direction = m.photograph(), m.between(0, 7)
    shift = max(size_of(scene)) * m.log_between(0.004, 0.02) * np.array([np.cos(direction), np.sin(direction)])
    second = moved(scene, np.column_stack([np.eye(2), shift]))
    return decoys.exposed(scene[14:-14, 14:-14], m), decoys.exposed(second[14:-14, 14:-14], m)


def make_decoy(m: Materials) -> tuple[str, Array, Array] | None:
    """A crop could cut away all that tells a backdrop or a tripod's view from a copy, so those keep their frame."""
    maker = m.pick([decoys.moved_camera] * 4 + [nudged_camera, decoys.tripod, decoys.backdrop, decoys.shared_mark])
    if (pair := maker(m)) is None:
        return None
    work, decoy = map(np.ascontiguousarray, pair)
    if maker is nudged_camera:
        return maker.__name__, work, decoy
    edits = [edit for edit in _chain(m) if maker is decoys.moved_camera or edit not in (copies.crop, copies.turn)][-2:]
    return _named([maker, *edits]), work, copies.edited(decoy, edits, m)


def make_second_shot(m: Materials) -> tuple[str, Array, Array] | None:
    """The next frame of a hand-held burst, or a second shot whose subject was cut out."""
    if m.chance(0.7):
        work, other = map(np.ascontiguousarray, decoys.moved_camera(m, reach=m.log_between(0.15, 0.5)))
        edits, other = disguise(other, m) if m.chance(0.8) else ("", other)
        return f"burst+{edits}".rstrip("+"), work, other
    maker = m.pick([decoys.same_subject, decoys.moved_camera])
    if (pair := maker(m)) is None:
        return None
    work, other = map(np.ascontiguousarray, pair)
    alpha = m.silhouette(size_of(other), m.log_between(0.08, 0.5), central=True)
    return f"{maker.__name__}+cut_out", work, np.ascontiguousarray(copies.cut_out(other, m, alpha))


def disguise(photograph: Array, m: Materials) -> tuple[str, Array]:
    """The name of a chain of edits that brings in no other photograph, and its result."""
    edits = [edit for edit in _chain(m) if edit not in (copies.inset, copies.page, copies.perspective)]
    edits = edits if copies.crop in edits else [copies.crop, *edits]
    return _named(edits), copies.edited(photograph, edits, m)
