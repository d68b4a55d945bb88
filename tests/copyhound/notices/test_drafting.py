import io
from email import message_from_bytes, policy

import pytest
from pypdf import PdfReader

from backends.errors import Conflict, InputRefused
from copyhound.notices.sizes import other_sizes
from rights.accounts.owner_details import OwnerDetails
from rights.catalog.works import Works
from rights.findings.model import UrlCheck
from rights.notices.files import as_eml, as_pdf
from rights.notices.store import Notices
from tests.support.findings import add_work
from tests.support.pictures import jpeg


@pytest.mark.both_databases
def test_one_notice_names_all_that_infringes_and_nothing_else(backends, us):
    dune = add_work(backends, us.owner, "Dune\nI also confess", creator="Studio")
    sizes = '<img src="/d.jpg" srcset="/d-300.jpg 300w, /d.jpg 900w, /large/77.jpg 2000w"><img src=/other.jpg>'
    us.post("/dune", "/d.jpg", sizes, work=dune)
    us.post("/two")
    us.see("https://studio.example/harbour", image_url="https://files.example/own.jpg")
    us.post("/hotlink", "https://files.example/own.jpg")
    us.post("/possible", "/not-1.jpg", confidence="possible", body=jpeg(5))
    us.post("/two", "/not-2.jpg", confidence="possible", body=jpeg(6))
    us.remove(us.post("/not-up", "/not-3.jpg"))
    us.findings.review(us.post("/not-minded", "/not-4.jpg").id, "dismissed")
    us.post("/not-live", "/not-5.jpg", provenance="archive")
    us.post("/not-forbidden", "/not-6.jpg")
    us.grant(sites=("blog.example/not-forbidden",), rejudge=False)

    draft = us.notices.draft("dmca")
    named = [word.removeprefix(us.origin) for word in draft.text.split() if "://" in word]
    assert named == [
        *("/dune", "/d.jpg", "/d-300.jpg", "/large/77.jpg"),
        *("https://studio.example/harbour", "/hotlink", "/post", "/two", "/a.jpg"),
    ]
    assert '1. The picture "Dune I also confess" by Studio' in draft.text and "[" not in draft.text
    assert draft.text.endswith("Photographer, for Studio Ltd\n1 Quay Street\nHarbour Town\nrights@studio.example\n")
    assert (draft.to, draft.problems) == ("editor@blog.example", [])
    assert all(part in " ".join(draft.warnings) for part in ("only possible", "web archive", "embeds a file"))


def test_a_copy_that_keeps_to_the_license_and_a_licensees_file_are_not_named(us):
    us.grant(sites=("blog.example",), max_size=200, reference="L-1")
    us.grant(sites=("client.example",))
    us.post("/post", "/big.jpg", width=900, height=600, body=jpeg(2))
    us.post("/borrowed", "https://client.example/big.jpg", width=900, height=600)
    text = us.notices.draft().text
    assert "License L-1 for blog.example allows at most 200 pixels" in text and "/borrowed" in text
    assert f"{us.origin}/big.jpg" in text and "/a.jpg" not in text and "client.example" not in text


def test_a_file_that_its_page_has_dropped_is_named_while_it_is_served(us):
    def note(finding, path, result):
        us.findings.note_checks(finding.id, finding.page_url, [UrlCheck.of(us.origin + path, result, us.clock.now)])

    us.post("/post", "/maybe.jpg", confidence="possible", body=jpeg(4))
    us.post("/post", "/b.jpg", body=jpeg(5))
    us.findings.mark_removed(us.first.id, us.clock.now, [f"{us.origin}/maybe.jpg", f"{us.origin}/b.jpg"])
    for path in ("/maybe.jpg", "/b.jpg"):
        note(us.first, path, "served")
    note(blocked := us.post("/blocked", "/c.jpg"), "/blocked", "blocked")
    note(swapped := us.post("/swapped", "/d.jpg"), "/d.jpg", "placeholder")
    draft = us.notices.draft()
    assert f"but still served:\n     {us.origin}/b.jpg" in draft.text and "/blocked" in draft.text
    assert not any(path in draft.text for path in ("/maybe", "/swapped", "/d.jpg")) and "blocks" in draft.warnings[-1]

    for finding in (us.first, blocked, swapped):
        us.remove(finding)
    note(us.first, "/b.jpg", "gone")
    note(us.first, "/a.jpg", "served")
    assert [word for word in us.send().text.split() if "://" in word] == [f"{us.origin}/a.jpg"]
    assert us.case.state == "closed"


def test_a_licensee_who_missed_the_credit_is_asked_for_it(us):
    with pytest.raises(Conflict, match="credit would not"):
        us.notices.draft("credit")
    us.grant(sites=("blog.example",), credit="Photo: Studio")
    draft = us.notices.draft()
    assert draft.kind == "credit" and 'requires the credit "Photo: Studio"' in draft.text


def test_there_is_no_notice_for_a_match_that_is_only_possible(us):
    us.remove(us.first)
    us.post("/maybe", confidence="possible", body=jpeg(3))
    with pytest.raises(Conflict, match="nothing in this case is confirmed"):
        us.notices.draft()


@pytest.mark.parametrize(
    ("markup", "others"),
    [
        ("<img src=a.jpg srcset='b.jpg 2x, c,1.jpg 3x'>", ["b.jpg", "c,1.jpg"]),
        ("<img src=wait.png srcset='wait.png 1w' data-src=a.jpg data-srcset='b.jpg 9w'>", ["b.jpg"]),
        ("<img src=blank.gif srcset='a.jpg 9w, b.jpg 99w'>", ["b.jpg"]),
        (
            "<picture><source type=image/webp srcset='x.webp 1x, y.webp 2x'><img src=a.jpg></picture>",
            ["x.webp", "y.webp"],
        ),
        ("<picture><source media=(max-width:9px) srcset='logo.png, a-30x20.jpg 2x'><img src=a.jpg>", ["a-30x20.jpg"]),
        ("<img src=a.jpg><img srcset='a-300x200.jpg 1x'>", []),
    ],
)
def test_only_sizes_of_the_same_picture_are_listed(markup, others):
    found = other_sizes(markup.encode(), "https://blog.example/p/", "https://blog.example/p/a.jpg")
    assert found == [f"https://blog.example/p/{name}" for name in others]


@pytest.mark.both_databases
def test_an_edit_is_kept_and_says_when_it_has_gone_stale(us):
    second = us.post("/post-2", "/b.jpg")
    edited = us.edit(lambda text: text.replace("Hello,", "Dear editor,").replace("\n", "\r\n"))
    assert edited.text.startswith("Dear editor,\n") and us.notices.draft().version == edited.version
    assert not edited.stale and not us.notices.draft("dsa").is_edited

    us.remove(second)
    [stale] = us.notices.draft().problems
    assert f"no longer up: {us.origin}/post-2, {us.origin}/b.jpg" in stale
    assert us.edit(lambda text: text + "Thanks").stale == [stale]
    for refused in (us.send, lambda: as_pdf(us.notices.draft())):
        with pytest.raises(Conflict, match="no longer up"):
            refused()
    assert not us.edit(lambda text: "\n".join(x for x in text.split("\n") if not x.endswith(("-2", "b.jpg")))).problems

    us.post("/third")
    OwnerDetails(us.backends).change(us.owner.id, {"postal_address": "2 New Street"})
    more, details = us.notices.draft().stale
    assert f"more was found: {us.origin}/third" in more and "details have changed" in details
    kept = us.edit(lambda text: text)
    assert not kept.problems and f"Your edit leaves out: {us.origin}/third" in kept.warnings
    assert "/third" in us.edit(lambda text: "").text


def test_an_edit_cannot_accuse_a_page_or_a_work_that_does_not_infringe(backends, us):
    assert "not known to infringe" in us.edit(lambda text: f"{text}Also {us.origin}/innocent.").problems[0]
    assert us.edit(lambda text: "Take it all down").problems == ["It names none of the pages that infringe."]
    us.post("/post", work=(dune := add_work(backends, us.owner, "Dune")))
    us.edit(lambda text: "")
    us.edit(lambda text: text + "See blog.example.")
    us.grant(sites=("blog.example/post",), work_ids=(dune.id,))
    assert '"Dune"' in us.notices.draft().stale[0]
    with pytest.raises(InputRefused, match="at most 8,000"):
        us.edit(lambda text: text + "x" * 9000)


@pytest.mark.both_databases
def test_a_template_is_only_text_and_only_its_owners(backends, us):
    store = Notices(backends)
    for text in (
        "{{ ''.__class__.__mro__ }}",
        "{% for x in range(10**9) %}",
        "{{ 9 ** 9 ** 9 }}",
        "{{ owner }}",
        "{{ material }}",
        "{{ site }}" * 11,
        "x" * 8000,
    ):
        with pytest.raises(InputRefused):
            store.set_template(us.owner.id, "dmca", "Subject: A\n{{ material }}\n" + text)
    with pytest.raises(InputRefused, match="first line"):
        store.set_template(us.owner.id, "dmca", "{{ material }}")
    Works(backends).put(us.work.having(title="{{ email }} {0} %s \\1"))
    store.set_template(
        us.owner.id, "dmca", "Subject: Für {{site}} {x}\r\n\r\n{{ material }}\r\n{{\xa0phone }}\r\n\x1b[1mGruß"
    )
    draft = us.notices.draft("dmca")
    assert draft.subject == "Für blog.example {x}" and draft.text.endswith("/a.jpg\nGruß\n")
    assert '"{{ email }} {0} %s \\1"' in draft.text
    assert "perjury" in store.template("own_aaaaaa", "dmca")


def test_the_files_carry_any_script_and_no_header_of_the_owners(backends, us):
    Works(backends).put(us.work.having(title="港の朝 Гавань"))
    us.notices.drafts.save(us.case, "dmca", subject="写真\r\nBcc: x@evil.example =?utf-8?q?=0ABcc:_y?=")
    draft = us.notices.draft("dmca")
    message = message_from_bytes(as_eml(draft, OwnerDetails(backends).get(us.owner.id)), policy=policy.default)
    assert (message["To"], message["From"], message["Bcc"]) == (
        draft.to,
        "Studio Manager <rights@studio.example>",
        None,
    )
    assert message["Subject"].startswith("写真 Bcc: x@") and "\n" not in message["Subject"]
    assert message.get_content().replace("\r\n", "\n") == draft.text
    printed = "".join(page.extract_text() for page in PdfReader(io.BytesIO(as_pdf(draft))).pages)
    assert all(
        part in printed for part in ("港の朝", "Гавань", f"{us.origin}/post", "editor@blog.example", "Signature")
    )
