"""`hash`, `plan` and `evaluate`."""

import os

import imagehash
import pytest
from lxml import etree, html
from PIL import Image

from backends.settings import Settings
from copyhound.cli.hash import METHOD_NAMES
from matcher.methods import METHODS
from tests.support.commands import invoke, run
from tests.support.pictures import jpeg


@pytest.fixture
def laptop(tmp_path):
    return Settings(home=tmp_path / "home", cores=2)


@pytest.fixture
def photos(tmp_path):
    (folder := tmp_path / "photos").mkdir()
    for seed in range(4):
        (folder / f"{seed}.jpg").write_bytes(jpeg(seed))
    return folder


def test_hash_answers_for_every_file(laptop, photos):
    (photos / "notes.jpg").write_text("not a picture")
    *hashed, refused = run(laptop, "hash", photos, "--method", "phash", "--json", status=1).lines
    assert hashed == [
        {"file": str(path), "method": "phash", "bits": 64, "hash": str(imagehash.phash(Image.open(path)))}
        for path in sorted(photos.glob("?.jpg"))
    ]
    assert "hash" not in refused and "not a JPEG" in refused["error"]
    assert "Choose from" in invoke(laptop, "hash", photos, "--method", "md5", status=1).stderr
    assert METHOD_NAMES.replace(" or ", ", ").split(", ") == list(METHODS)


def test_plan_gives_the_papers_example_and_draws_it(laptop, tmp_path):
    options = ["--false-alarm", "2^-50", "--flip-rate", "40%", "--plot", tmp_path / "roc.svg"]
    (plan,) = invoke(laptop, "plan", "--works", "2^30", *options, "--json").lines
    assert (plan["works"], plan["min_bits"], plan["equilibrium"]["flip_rate"]) == (2**30, 2754, pytest.approx(0.4))
    assert plan["probabilities"]["false_alarm"] <= 2**-50 and plan["probabilities"]["detection"] >= 0.99
    assert len(etree.parse(tmp_path / "roc.svg").findall(".//{*}polyline")) == 3
    assert "2,754 bits" in invoke(laptop, "plan", "--works", "1,073,741,824", *options).stdout


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--bits", 8], "even equal hashes exceed the budget"),
        (["--flip-rate", 0], "Miss                       0\n"),
        (["--flip-rate", 0.4999], "more than 65,536"),
        (["--bits", 60_000], "Identification             1\n"),
    ],
)
def test_plan_copes_with_the_ends_of_the_model(laptop, tmp_path, options, said):
    assert said in invoke(laptop, "plan", "--works", "1e6", *options).stdout
    as_json = invoke(laptop, "plan", "--works", "1e6", *options, "--json").stdout
    assert "Infinity" not in as_json and "NaN" not in as_json


@pytest.mark.parametrize(
    ("options", "status", "said"),
    [
        (["--works", "many"], 2, "not a number"),
        (["--works", "1.000"], 2, "not a whole number"),
        (["--works", 0], 1, "from 1 to 2^64"),
        (["--works", 9, "--flip-rate", 0.5], 1, "below 0.5"),
        (["--works", 9, "--bits", 10**9], 1, "65,536"),
        (["--works", 9, "--plot", "roc.png"], 2, ".svg"),
    ],
)
def test_plan_says_what_is_wrong(laptop, options, status, said):
    assert said in invoke(laptop, "plan", *options, status=status).stderr


def test_evaluate_measures_every_method_and_writes_a_page_that_needs_nothing_else(laptop, photos, tmp_path):
    (photos / "same.jpg").write_bytes(jpeg(0))
    (photos / (hostile := os.fsdecode(b"<script>\xff.jpg"))).write_text("not a picture")
    options = ["--suite", "web", "--sample", 1, "-o", tmp_path, "--json"]
    result = run(laptop, "evaluate", photos, *options, status=1)
    scores = {line["method"]: line for line in result.lines}
    assert list(scores) == ["default", *METHODS] and hostile[:8] in result.stderr
    assert all((each["copies"], each["unrelated"], each["false_matches"]) == (7, 8, 0) for each in scores.values())
    assert [scores[name]["recall_by_attack"]["web"]["crop"] for name in ("default", "pdq")] == [1, 0]

    page = html.parse(tmp_path / "evaluation.html").getroot()
    assert [heading.text for heading in page.iter("h2")] == [
        *("Summary", "Recall by attack", "False matches", "ROC curves", "Bit balance", "Flip rates", "Speed"),
        "Files left aside",
    ]
    assert page.xpath("//script | //link | //*[@src or @href]") == []
    assert len(page.xpath("//polyline")) == len(scores)
    assert page.xpath("(//tr[th='pdq'])[1]/td[1]/text()") == [f"{scores['pdq']['recall']:.1%}"]
    assert "same pixels as 0.jpg" in page.text_content() and "<script>" in page.text_content()


def test_evaluate_refuses_before_it_starts(laptop, photos, tmp_path):
    (empty := tmp_path / "empty").mkdir()
    for arguments, said in (
        ([tmp_path / "nowhere"], "not a folder"),
        ([empty], "at least 2"),
        ([photos, "--suite", "mine"], "Choose from web"),
        ([photos, "-o", tmp_path / "nowhere" / "a.html"], "no folder"),
    ):
        assert said in invoke(laptop, "evaluate", *arguments, status=1).stderr
