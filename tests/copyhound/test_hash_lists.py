import csv
import io
import json

import imagehash
import pytest
from openpyxl import Workbook
from PIL import ImageOps

from backends.errors import InputRefused, TooLarge
from copyhound.operations import hash_lists
from copyhound.operations.hash_lists import import_hash_list, read_hash_list
from copyhound.operations.owners import remove_owner
from copyhound.operations.works import Registrar
from matcher.hashlists import HashLists
from rights.accounts.owners import Owners
from tests.support.commands import invoke, run
from tests.support.pictures import encoded, jpeg, photo

SEA, HILLS = "0fd4a1b2c3e49876", "c3c3a5a55a5a1e1e"


def titles(data, method="phash"):
    listed = read_hash_list(data.encode() if isinstance(data, str) else data, "list", method)
    return {(hashed.method, hashed.hex): details.get("title") for hashed, details in listed.entries.items()}


def workbook(*rows):
    book, file = Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        f"hash,label\n{SEA},Mer agitée\n{HILLS},Hills\n",
        f"Our list;\r\n\r\nName;pHash\r\nMer agitée;0x{SEA.upper()}\r\n;\r\nHills; '{HILLS} \r\n".encode("cp1252"),
        f"Title\tHash\nMer agitée\t{SEA}\nHills\t{HILLS}".encode("utf-16"),
        f"# exported today\n{SEA} Mer agitée\n\n{HILLS}\tHills",
        f'"Mer agitée","{SEA}"\r\n"Hills","{HILLS}"\r\n',
        f"{SEA},100,Mer agitée\n{HILLS},7,Hills\n",
        f"phash {SEA} Mer agitée\nphash {HILLS} Hills\nphash {HILLS} Hills\n",
        json.dumps([{"hash": SEA, "label": "Mer agitée"}, {"phash": HILLS, "title": "Hills"}], indent=2),
        f'{{"hash": "{SEA}", "title": "Mer agitée"}}\n{{"hash": "{HILLS}", "title": "Hills", "bits": 64}}\n',
        workbook(["Catalogue"], ["Hash", "Title"], [SEA, "Mer agitée"], [HILLS, "Hills"]),
        f'```json\n// ours\n[{{"hash": "{SEA}", "title": "Mer agitée"}}, {{"hash": "{HILLS}", "title": "Hills"}}]\n```',
    ],
    ids=range(11),
)
def test_a_list_reads_the_same_however_it_was_saved(data):
    assert titles(data) == {("phash", SEA): "Mer agitée", ("phash", HILLS): "Hills"}


def test_rows_and_columns_can_name_their_own_methods():
    both = {("dhash", SEA): "Sea", ("phash", HILLS): "Sea"}
    assert titles(f"method,hash,title\ndHash,{SEA},Sea\n,{HILLS},Sea") == both
    assert titles(f"title,dhash,phash\nSea,{SEA},{HILLS}", method="") == both


def test_a_label_may_look_like_a_hash_and_hold_quotes():
    assert titles(f'{SEA} {"ab" * 20}\n{HILLS},"The ""old"" mill, 1990"\n') == {
        ("phash", SEA): "ab" * 20,
        ("phash", HILLS): 'The "old" mill, 1990',
    }


@pytest.mark.parametrize(
    ("data", "method", "said"),
    [
        (f"hash\n{SEA}", "", "Use --method"),
        (f"hash\n{SEA}\n{SEA[1:]}", "phash", "row 3: .* 16 hex digits"),
        (f"{SEA}\nnonsense", "phash", "line 2: 'nonsense' is not"),
        (f"hash\n{SEA}", "pdq", "64 hex digits"),
        (f"hash\n{SEA}", "mesh", "no fixed length"),
        ("hash,title\n,Sea", "phash", "row 2: it has no hash"),
        ("title,size\nSea,3", "phash", "no column of hashes"),
        ("hash,title\n", "phash", "lists no hashes"),
        ("", "phash", "empty"),
        ('{"hash": ', "phash", "not valid JSON"),
        ("hash\n1.23457E+15", "phash", "format the column as text"),
        (jpeg(1), "phash", "not a text file"),
    ],
    ids=range(12),
)
def test_a_bad_list_is_refused_with_the_place_and_the_remedy(data, method, said):
    with pytest.raises(InputRefused, match=said):
        titles(data, method)


def test_a_list_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(hash_lists, "MAX_ROWS", 1)
    with pytest.raises(TooLarge, match="Split it"):
        titles(f"{SEA}\n{HILLS}")


def test_blank_and_conflicting_rows_are_left_out_with_a_warning():
    listed = read_hash_list(f"{SEA} Sea\n{'0' * 16} Black\n{SEA} Other\n".encode(), "list", "phash")
    assert list(listed.entries.values()) == [{"title": "Sea"}]
    assert [warning[-7:] for warning in listed.warnings] == ["line 2.", "line 3."]


GOOD, POOR = SEA * 4, HILLS * 4
MD5 = "ab12" * 8


@pytest.mark.parametrize(
    "data",
    [
        f'signal_type,signal_str\nvideo_md5,{MD5}\npdq,{GOOD}\nraw_text,"a, b\nc"\npdq_ocr,"{POOR},words"\n',
        f"signal_type,signal_str\nHASH_PDQ,{GOOD}\nURI,https://example.org/\nsome_new_type,x\n",
        f"collab,signal_type,signal_str,category,tags\n,pdq,{GOOD},POSITIVE_CLASS,a\n,pdq,{POOR},NEGATIVE_CLASS,\n",
        f"id,td_raw_indicator,td_indicator_type,td_status\n1,{GOOD},HASH_PDQ,MALICIOUS\n2,{MD5},HASH_MD5,MALICIOUS\n",
        f"method,hash\nHASH_PDQ,{GOOD}\nHASH_MD5,{MD5}\n",
        json.dumps({"data": [{"indicator": GOOD, "type": "HASH_PDQ"}, {"indicator": "a.example", "type": "DOMAIN"}]}),
        f"url https://example.org/\nvideo_md5 {MD5}\npdq {GOOD}\n",
        f"video_md5,{MD5}\nHASH_PDQ,{GOOD}\n",
    ],
    ids=range(8),
)
def test_threatexchange_exports_give_their_pdq_hashes_and_count_the_rest(data):
    listed = read_hash_list(data.encode(), "list")
    assert {(hashed.method, hashed.hex): details for hashed, details in listed.entries.items()} == {("pdq", GOOD): {}}
    assert listed.warnings[0].startswith("Left out 1 with")


@pytest.mark.parametrize(
    "data",
    [f"collab,signal_type,signal_str,category\nPress,pdq,{GOOD},TRUE_POSITIVE", f"'Press' pdq {GOOD} POSITIVE_CLASS"],
)
def test_a_collaboration_is_the_collection(data):
    assert list(read_hash_list(data.encode(), "list").entries.values()) == [{"collection": "Press"}]


@pytest.mark.parametrize(
    "data",
    [
        f"{GOOD},50,a.jpg\n{POOR},49,b.jpg\n",
        f"{GOOD};1,00E+02;a.jpg\n{POOR};0,0;b.jpg\n",
        f"{GOOD},100\n{POOR},12\n",
        f"hash,quality\n{GOOD},\n{POOR},49.0\n",
        f"PDQ,PDQ quality\n{GOOD},50\n{POOR},3\n",
        json.dumps([{"hash": GOOD, "quality": 80}, {"hash": POOR, "quality": 0}]),
        f"hash={GOOD},norm=128,delta=0,quality=100,filename=a.jpg\nhash={POOR},norm=128,delta=9,quality=34,filename=b.jpg",
    ],
    ids=range(7),
)
def test_pdq_hashes_of_low_quality_are_left_out_with_a_warning(data):
    listed = read_hash_list(data.encode(), "list", "pdq")
    assert [hashed.hex for hashed in listed.entries] == [GOOD]
    assert "Left out 1 with a PDQ quality under 50" in listed.warnings[0]


def test_numbers_that_label_hashes_are_not_qualities():
    assert list(titles(f"{GOOD},1\n{POOR},2", "pdq").values()) == ["1", "2"]
    assert list(titles(f"{GOOD},17\n{POOR},2040", "pdq").values()) == ["17", "2040"]


def test_a_list_with_nothing_to_import_says_why():
    with pytest.raises(InputRefused, match=r"no hashes to import\. Left out 1 with the type video_md5"):
        titles(f"signal_type,signal_str\nvideo_md5,{MD5}")


def test_an_interrupted_import_is_completed_by_importing_again(backends, monkeypatch):
    owner, listed = Owners(backends).add("Partner"), read_hash_list(SEA.encode(), "list", "phash")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(HashLists, "add", lambda *_: 1 / 0)
        list(import_hash_list(backends, owner.id, listed))
    (again,) = import_hash_list(backends, owner.id, listed)
    assert again.status == "registered" and HashLists(backends).indexes()["phash"].works == 1
    remove_owner(backends, owner.id)
    assert HashLists(backends).indexes() == {}


def test_check_finds_an_imported_work_and_says_that_it_rests_on_the_hash(settings, backends, tmp_path):
    Owners(backends).add("Partner")
    (listed := tmp_path / "list.csv").write_text(f"phash,label\n{imagehash.phash(photo(1))},Sea\n")
    (imported,) = invoke(settings, "works", "import", listed, "--owner", "Partner", "--json").lines
    assert (imported["status"], imported["kind"]) == ("registered", "hash")
    assert "1 unchanged" in invoke(settings, "works", "import", listed, "--owner", "Partner").stderr
    assert "1 updated" in invoke(settings, "works", "import", listed, "--owner", "Partner", "--collection", "A").stderr

    (folder := tmp_path / "found").mkdir()
    (folder / "copy.jpg").write_bytes(encoded(ImageOps.mirror(photo(1)).resize((400, 300))))
    (folder / "other.jpg").write_bytes(jpeg(2))
    copy, other = run(settings, "check", folder, "--json").lines
    assert [(match["title"], match["basis"], match["edits"]) for match in copy["possible"]] == [
        ("Sea", "hash", ["mirrored"])
    ]
    assert copy["matches"] == other["matches"] == other["possible"] == []
    assert "by hash alone" in run(settings, "check", folder).stdout
    invoke(settings, "works", "remove", imported["id"])
    assert HashLists(backends).indexes() == {}


def test_a_method_too_short_for_the_budget_is_warned_of(settings, backends, tmp_path):
    Owners(backends).add("Partner")
    (listed := tmp_path / "list.txt").write_text(SEA)
    arguments = ["works", "import", listed, "--owner", "Partner", "--method"]
    assert "too short" in invoke(settings, *arguments, "ahash").stderr
    assert "too short" not in invoke(settings, *arguments, "phash").stderr


def test_a_partner_imports_what_was_exported_or_hashed(settings, backends, tmp_path):
    studio, _ = Owners(backends).add("Studio"), Owners(backends).add("Partner")
    Registrar(backends, studio).add(jpeg(1), "sea.jpg", title='=Mer, "agitée"', creator="Studio")
    list(import_hash_list(backends, studio.id, read_hash_list(f"{SEA} Listed".encode(), "list", "dhash")))
    run(settings, "works", "export", "--owner", "Studio", "-o", exported := tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO(exported.read_text("utf-8-sig"))))
    assert [(row["method"], row["title"]) for row in rows] == [("dhash", "Listed"), ("pdq", '\'=Mer, "agitée"')]
    _, sea = invoke(settings, "works", "import", exported, "--owner", "Partner", "--json").lines
    assert (sea["title"], sea["creator"]) == ('=Mer, "agitée"', "Studio")

    (picture := tmp_path / "sea.jpg").write_bytes(jpeg(1))
    (hashed := tmp_path / "hashes.txt").write_text(run(settings, "hash", picture).stdout)
    (again,) = invoke(settings, "works", "import", hashed, "--owner", "Partner", "--json").lines
    assert again["id"] == sea["id"]
