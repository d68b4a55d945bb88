import json

import numpy as np
import pytest
from PIL import Image, ImageOps
from typer.testing import CliRunner

import copyhound
from copyhound.cli.main import app
from tests.support.pictures import encoded, jpeg, photo


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COPYHOUND_HOME", str(tmp_path / "home"))
    photo(1).save("work.jpg")
    photo(2).save("other.jpg")
    ImageOps.mirror(photo(1).crop((0, 0, 360, 360))).save("copy.png")
    Image.new("RGB", (200, 200), "white").save("blank.png")
    (tmp_path / "notes.jpg").write_text("not a picture")


def compare(*arguments):
    return CliRunner().invoke(app, ["compare", *arguments], catch_exceptions=False)


def test_a_copy_is_explained_and_drawn_without_a_store(tmp_path):
    done = compare("work.jpg", "copy.png", "--json", "--picture", "out.png")
    line = json.loads(done.stdout)
    assert (done.exit_code, line["result"], line["match"]["edits"]) == (0, "confirmed", ["cropped", "mirrored"])
    assert line["match"]["work_coverage"] == pytest.approx(0.75, abs=0.01)
    assert (np.asarray(Image.open("out.png")) == (0, 200, 80)).all(axis=2).sum() > 4000
    assert not (tmp_path / "home").exists()
    assert compare("work.jpg", "copy.png").stdout.startswith("Confirmed: copy.png shows 75% of work.jpg.")


@pytest.mark.parametrize("name", ["other.jpg", "blank.png"])
def test_no_match_is_an_answer_and_not_a_failure(name):
    done = compare("work.jpg", name, "--json", "--picture", "out.png")
    assert json.loads(done.stdout) == {"work": "work.jpg", "file": name, "result": "no match", "match": None}
    assert done.exit_code == 0 and Image.open("out.png").format == "PNG"


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["missing.jpg", "copy.png"], "missing.jpg: No such file"),
        (["work.jpg", "notes.jpg"], "notes.jpg: This is not a JPEG"),
        (["blank.png", "copy.png"], "blank.png: the picture is blank"),
        (["work.jpg", "copy.png", "--picture", "out.txt"], "end the picture's name with"),
        (["work.jpg", "copy.png", "--picture", "nowhere/out.png"], "cannot be written"),
        (["work.jpg", "copy.png", "--picture", "./copy.png"], "would be lost"),
    ],
)
def test_bad_input_is_named(arguments, complaint):
    done = compare(*arguments)
    assert (done.exit_code, done.stdout) == (1, "") and complaint in done.stderr


def test_the_matching_frame_of_an_animation_is_told():
    animation = encoded(photo(2), "PNG", save_all=True, append_images=[photo(1)], duration=500)
    match = copyhound.compare(jpeg(1), animation)
    assert (match.confidence, match.frame) == ("confirmed", 1)
