from itertools import permutations

import cv2
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageEnhance, ImageFilter, ImageFont, ImageOps

from benchmarks.matching.lookalikes import KINDS, make_pair
from copyhound.demo.photographs import captioned, photograph, recoloured
from matcher.engine import compare
from rights.rules.verdicts import _FORMAT_CHANGES
from tests.support.matching import confidence_of, match_of
from tests.support.pictures import photo

WORK = photograph("Espresso")
WIDTH, HEIGHT = WORK.size
FRAME = np.float32([[0, 0], [WIDTH, 0], [WIDTH, HEIGHT], [0, HEIGHT]])


def noisy(image):
    noise = np.random.default_rng(1).normal(0, 15, (image.height, image.width, 1))
    return Image.fromarray((np.asarray(image) + noise).clip(0, 255).astype(np.uint8))


def with_sticker(image):
    out = image.copy()
    ImageDraw.Draw(out).ellipse((420, 40, 560, 180), "#20c0ff")
    return out


def with_bar(image):
    out = image.copy()
    out.paste("navy", (0, 340, WIDTH, HEIGHT))
    return out


def with_slogan(image):
    out = image.copy()
    ImageDraw.Draw(out).text((60, 150), "summer sale now", "#30a050", ImageFont.load_default(56), stroke_width=1)
    return out


def pasted(image, corner):
    page = photo(5, (800, 600))
    page.paste(image, corner)
    return page


def projected(image, corners):
    """The image with its corners moved, over a wall."""
    matrix, wall = cv2.getPerspectiveTransform(FRAME, np.float32(corners)), np.array(photo(6, image.size))
    return Image.fromarray(
        cv2.warpPerspective(np.asarray(image), matrix, image.size, wall, borderMode=cv2.BORDER_TRANSPARENT)
    )


def displaced(image, across, down):
    y, x = np.mgrid[:HEIGHT, :WIDTH].astype(np.float32)
    moved = (x + across(x, y)).astype(np.float32), (y + down(x, y)).astype(np.float32)
    return Image.fromarray(cv2.remap(np.asarray(image), *moved, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT))


COPIES = {
    "thumbnail": (lambda image: image.resize((120, 80)), []),
    "enlarged": (lambda image: image.resize((1200, 800)), []),
    "blurred": (lambda image: image.filter(ImageFilter.GaussianBlur(2)), []),
    "noisy": (noisy, []),
    "bordered": (lambda image: ImageOps.expand(image, 60, "white"), []),
    "mirrored": (ImageOps.mirror, ["mirrored"]),
    "upside down": (ImageOps.flip, ["mirrored", "rotated"]),
    "on its side": (lambda image: image.rotate(90, expand=True), ["rotated"]),
    "tilted": (lambda image: image.rotate(12, Image.Resampling.BICUBIC, expand=True), ["rotated"]),
    "straightened": (
        lambda image: image.rotate(1.5, Image.Resampling.BICUBIC).crop((20, 15, 580, 385)),
        ["cropped", "rotated"],
    ),
    "cropped": (lambda image: image.crop((150, 80, 450, 300)), ["cropped"]),
    "squashed": (lambda image: image.resize((600, 300)), ["distorted"]),
    "grey": (lambda image: image.convert("L").convert("RGB"), ["recoloured"]),
    "brightened": (lambda image: ImageEnhance.Brightness(image).enhance(1.3), ["recoloured"]),
    "captioned": (lambda image: captioned(image, "IS IT FRIDAY YET"), ["overlaid"]),
    "lettered in colour": (with_slogan, ["overlaid"]),
    "barred": (with_bar, ["overlaid"]),
    "stickered": (with_sticker, ["overlaid"]),
    "poster": (
        lambda image: recoloured(ImageOps.mirror(image.crop((60, 40, 500, 380)))),
        ["cropped", "mirrored", "recoloured"],
    ),
}


@pytest.mark.parametrize("name", COPIES)
def test_a_copy_is_confirmed_and_its_edits_are_named(name):
    edit, edits = COPIES[name]
    match = match_of(WORK, edit(WORK))
    assert (match.confidence, match.edits) == ("confirmed", edits)


@pytest.mark.parametrize("title", ["Astronaut", "Tabby cat", "Launch pad", "Deep field"])
@pytest.mark.parametrize(("side", "quality"), [(150, 60), (400, 25)])
def test_resizing_and_recompressing_is_no_alteration(title, side, quality):
    work = photograph(title)
    match = match_of(work, ImageOps.contain(work, (side, side)), quality)
    assert match.confidence == "confirmed" and set(match.edits) <= _FORMAT_CHANGES


def sketch(seed):
    sheet, rng = Image.new("RGB", (1200, 900), "white"), np.random.default_rng(seed)
    for _ in range(40):
        stroke = rng.uniform(0, sheet.size) + rng.normal(0, 25, (12, 2)).cumsum(axis=0)
        ImageDraw.Draw(sheet).line(stroke.ravel().tolist(), "black", 3)
    return sheet.reduce(2)


def test_a_double_exposure_is_confirmed_for_the_photograph_that_shows_through():
    assert confidence_of(WORK, Image.blend(WORK, photograph("Cameraman").resize(WORK.size), 0.3)) == "confirmed"


def test_a_line_drawing_needs_no_light_and_shade():
    assert confidence_of(sketch(1), sketch(1).resize((420, 315))) == "confirmed"
    assert confidence_of(sketch(1), with_sticker(sketch(1))) is not None
    assert confidence_of(sketch(1), sketch(2)) is None


def test_a_crop_in_another_picture_is_outlined_where_it_was_cut():
    match = match_of(WORK, pasted(WORK.crop((100, 50, 500, 350)), (250, 200)))
    assert (match.confidence, match.edits) == ("confirmed", ["cropped"])
    assert match.work_coverage == pytest.approx(0.5, abs=0.03)
    assert np.array(match.region) == pytest.approx(np.array([[250, 200], [650, 200], [650, 500], [250, 500]]), abs=6)


def test_a_print_in_perspective_is_confirmed_by_its_border():
    corners = [[70, 30], [520, 70], [540, 340], [50, 370]]
    match = match_of(WORK, projected(WORK, corners))
    assert match.confidence == "confirmed" and "distorted" in match.edits
    assert np.array(match.region) == pytest.approx(np.array(corners), abs=3)


def test_a_print_of_a_crop_is_confirmed_although_the_works_border_is_not_in_it():
    crop = WORK.crop((60, 40, 540, 360)).resize(WORK.size)
    assert confidence_of(WORK, projected(crop, [[110, 70], [480, 95], [495, 310], [95, 335]])) == "confirmed"


@pytest.mark.parametrize("pixels", [3, 6, 10])
def test_a_nudged_camera_shows_what_no_crop_could(pixels):
    first, second = (WORK.crop((left, 0, left + 580, HEIGHT)) for left in (0, pixels))
    assert confidence_of(first, second) == "possible"
    assert confidence_of(WORK, second) == "confirmed"


def test_a_print_of_a_second_shot_is_only_possible():
    second = displaced(WORK, lambda x, y: 0.6 * np.sin(y / 45) * np.cos(x / 60), lambda x, y: 0 * x)
    assert confidence_of(WORK, projected(second, [[70, 30], [520, 70], [540, 340], [50, 370]])) == "possible"


def test_one_watermark_on_two_soft_pictures_is_not_confirmed():
    def marked(title):
        picture = photograph(title).convert("RGB").resize(WORK.size).filter(ImageFilter.GaussianBlur(40))
        mask = Image.new("L", WORK.size)
        ImageDraw.Draw(mask).text((5, 0), "STOCK HOUSE STOCK HOUSE\n" * 9, 110, ImageFont.load_default(42))
        picture.paste("white", mask=mask)
        return picture

    titles = ("Astronaut", "Tabby cat", "Espresso", "Launch pad")
    assert "confirmed" not in [confidence_of(marked(first), marked(other)) for first, other in permutations(titles, 2)]


def test_a_small_crop_of_a_turned_cameras_shot_is_only_possible_even_in_a_border():
    crop = projected(WORK, [[-30, -30], [630, -15], [630, 415], [-30, 430]]).crop((130, 70, 490, 330))
    assert confidence_of(WORK, ImageOps.expand(crop, 30, "black")) == "possible"


def test_a_turned_camera_is_only_possible():
    assert confidence_of(WORK, projected(WORK, [[-30, -30], [630, -15], [630, 415], [-30, 430]])) == "possible"


def test_a_moved_camera_is_not_confirmed():
    def nearness(x, y):
        return np.exp(-(((x - 300) / 150) ** 2) - ((y - 220) / 130) ** 2)

    assert confidence_of(WORK, displaced(WORK, lambda x, y: 30 + 3 * nearness(x, y), lambda x, y: 10)) != "confirmed"


@pytest.mark.parametrize("title", ["Espresso", "Astronaut", "Tabby cat"])
def test_a_copy_that_was_bent_all_over_is_confirmed(title):
    work = photograph(title).resize(WORK.size)
    match = match_of(work, displaced(work, lambda x, y: 4 * np.sin(y / 60), lambda x, y: 4 * np.sin(x / 90)))
    assert match.confidence == "confirmed" and "distorted" in match.edits and "bend" in match.reason


@pytest.mark.parametrize(
    ("across", "down"),
    [
        (lambda x, y: 4 * np.sin(y / 60) * np.cos(x / 150), lambda x, y: 0 * x),
        (lambda x, y: 3 * np.sin(y / 70) + x / 200, lambda x, y: 3 * np.sin(y / 70)),
        (lambda x, y: 4 * np.sin(y / 60) * (x > 380), lambda x, y: 4 * np.sin(x / 90) * (x > 380)),
    ],
    ids=["a step aside", "a step aside and up", "one part moved"],
)
def test_a_bend_that_a_second_shot_could_cause_is_not_confirmed(across, down):
    assert confidence_of(WORK, displaced(WORK, across, down)) == "possible"


def entered(scene, surface, exposure):
    """The scene with a rounded thing of this surface in it."""
    outline = Image.new("L", scene.size)
    ImageDraw.Draw(outline).rounded_rectangle((440, 60, 540, 260), 45, 255)
    later = Image.composite(surface.resize(scene.size), scene, outline.filter(ImageFilter.GaussianBlur(1)))
    return ImageEnhance.Brightness(later).enhance(exposure)


@pytest.mark.parametrize("exposure", [1, 0.6])
@pytest.mark.parametrize("title", ["Astronaut", "Tabby cat"])
def test_a_thing_that_entered_the_view_is_only_possible_although_a_sticker_of_its_shape_is_not(title, exposure):
    scene = photograph("Launch pad").resize(WORK.size)
    assert confidence_of(scene, entered(scene, photograph(title), exposure)) == "possible"
    assert confidence_of(scene, entered(scene, Image.new("RGB", (1, 1), "#e0a020"), exposure)) == "confirmed"


@pytest.mark.parametrize("box", [(200, 60, 400, 260), (120, 200, 340, 380)])
def test_a_small_cut_out_is_possible(box):
    outline = Image.new("L", WORK.size)
    ImageDraw.Draw(outline).ellipse(box, 255)
    assert confidence_of(WORK, Image.composite(WORK, Image.new("RGB", WORK.size, "white"), outline)) == "possible"


def test_a_slender_subject_that_spans_the_picture_is_confirmed_when_it_is_cut_out():
    outline = Image.new("L", WORK.size)
    ImageDraw.Draw(outline).line([(90, 350), (290, 70), (520, 330)], 255, 50)
    work = Image.composite(photograph("Astronaut").resize(WORK.size), WORK.filter(ImageFilter.GaussianBlur(6)), outline)
    assert confidence_of(work, Image.composite(work, Image.new("RGB", WORK.size, "white"), outline)) == "confirmed"


@pytest.mark.parametrize("radius", [30, 60, 110])
def test_a_plain_subject_wholly_behind_another_is_noticed_although_it_is_coloured_like_the_backdrop(radius):
    def with_disc(radius, colour):
        out = WORK.copy()
        ImageDraw.Draw(out).circle((300, 200), radius, colour)
        return out

    sticker = with_disc(1.25 * radius, "#20c0ff")
    assert confidence_of(with_disc(radius, WORK.getpixel((40, 380))), sticker) == "possible"


@pytest.mark.parametrize("title", ["Astronaut", "Tabby cat", "Cameraman"])
def test_an_unrelated_photo_is_no_match(title):
    assert match_of(WORK, photograph(title)) is None


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(1, 9))
def test_what_two_pictures_merely_share_confirms_nothing(kind, seed):
    match = compare(*make_pair(kind, seed, [photograph(title) for title in ("Tabby cat", "Espresso", "Astronaut")]))
    assert match is None or match.confidence == "possible"
