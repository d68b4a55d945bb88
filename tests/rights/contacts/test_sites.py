import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from backends.smtp import checked_address
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from rights.contacts.pages import read_contact_page
from rights.contacts.sites import MAX_PAGES, find_site_contacts

SITE = "https://www.blog.example"


def captured(markup, url=SITE, status=200):
    body = markup if isinstance(markup, bytes) else markup.encode()
    return Capture(url, body, status, [("Content-Type", "text/html" + "; charset=utf-8" * isinstance(markup, str))])


def looked_up(pages, start="/post", origin=SITE):
    asked = []

    def fetch(url):
        asked.append(url)
        assert url.startswith(origin)
        if isinstance(page := pages.get(url.removeprefix(origin), 404), Exception):
            raise page
        return captured("", url, page) if isinstance(page, int) else captured(page, url)

    lookup = find_site_contacts(origin + start, fetch)
    assert len(asked) <= MAX_PAGES
    return lookup


def cloudflare(address, key=0x5A):
    return bytes([key, *(byte ^ key for byte in address.encode())]).hex()


@pytest.mark.parametrize(
    "markup",
    [
        "E-Mail:info@blog.example.",
        "Mail<a href='MAILTO:%69nfo@Blog.example?subject=Hi'>info@blog.example</a>today",
        "<td>Mail</td><td>info&#64;blog&#x2e;example</td><td>Tel</td>",
        "info [at] blog [dot] example",
        "info(ät)blog(Punkt)example",
        "info{at}blog.example",
        "info(a)blog.example",
        "info_at_blog.example",
        "info [arobase] blog [point] example",
        "info arroba blog punto example",
        "Write to info AT blog DOT example please",
        "info at blog.example",
        "info @ blog . example",
        "info [собака] blog.example",
        "メールはｉｎｆｏ＠ｂｌｏｇ．ｅｘａｍｐｌｅまで",
        "info★blog.example",
        "in\u200bfo@blog\u00ad.example",
        "infoNOSPAM@blog.example",
        "info<span style='display: none'>null</span>@<!-- x -->blog<b>.</b>example",
        "info<img src=at.gif alt=@>blog.example",
        "<span style='unicode-bidi:bidi-override; direction: rtl'>elpmaxe.golb@ofni</span>",
        "<span data-user=info data-domain=blog.example></span>",
        f"<a href='/cdn-cgi/l/email-protection' data-cfemail={cloudflare('info@blog.example')}>[email protected]</a>",
        f"<a href='/cdn-cgi/l/email-protection#{cloudflare('info@blog.example?subject=x')}'>Mail</a>",
        """<a href="javascript:linkTo_UnCryptMailto('nbjmup+jogpAcmph\\/fybnqmf');">Mail</a>""",
        "<script>var a1 = '&#105;nfo' + '&#64;'; a1 = a1 + 'blog' + '&#46;' + 'example'; document.write(a1)</script>",
        '<script type=application/ld+json>{"@context": "https://schema.org", "@type": "Article", "author": {"@type":'
        ' "Person", "email": "a@b.example"}, '
        '"publisher": {"@type": "Organization", "email": "info@blog.example"}}</script>',
        "<span class=block>E-Mail</span><span class=block>info@blog.example</span><span>Telefon</span>",
        "<aside><h3>Recent Comments</h3><p>reader@blog.example</aside><h1>Impressum</h1><blockquote>info@blog.example",
        "<div class=comment><div>reader@blog.example<div id=footer>info@blog.example",
        "<div>" * 1500 + "info@blog.example",
    ],
    ids=lambda markup: markup[:30],
)
def test_a_hidden_address_is_read(markup):
    assert [each.address for each in read_contact_page(captured(markup)).mentions] == ["info@blog.example"]


@pytest.mark.parametrize(
    "markup",
    [
        "Find us at blog.example, or on Instagram @blog.example",
        "logo@2x.png and jquery@3.7.1 and https://mastodon.example/@blog.example",
        "Follow @blog@mastodon.example",
        "you@example.com, noreply@blog.example, max.mustermann@blog.example",
        "<a href='mailto:?subject=Look&body=x@y.example'>Share</a><input placeholder=me@blog.example>",
        "<ol class=commentlist><li><footer><a href=mailto:reader@blog.example>Reader</a></footer></ol>",
        "<div id=div-comment-17>Mail reader@blog.example</div><div itemtype=//schema.org/Comment>r@blog.example</div>",
        "<h3>2 Gedanken zu „Kontakt“</h3><p>leser@blog.example",
        "<h2>Commentaires (3)</h2><div><p>lecteur@blog.example",
        "<div class='Post-Comments__item'>reader@blog.example</div>",
    ],
)
def test_what_is_not_the_sites_address_is_not_read(markup):
    assert read_contact_page(captured(markup)).mentions == []


@pytest.mark.parametrize(
    "label",
    [
        *("IMPRESSUM", "Impressum &amp; Datenschutz", "Mentions l&eacute;gales", "Nous contacter", "Aviso legal"),
        *("Contattaci", "Fale conosco", "Kontakt →", "İletişim", "Контакты", "お問い合わせ", "联系我们", "문의하기"),
        *("DMCA Policy", "Contact the editors", "<img alt=Contact src=c.png>"),
    ],
)
def test_the_link_is_found_in_many_languages(label):
    lookup = looked_up({"/post": f"<div id=footer><a href='?p=7'>{label}</a>", "/post?p=7": "<p>chef@mail.example"})
    assert [(each.email, each.source_url) for each in lookup.contacts] == [("chef@mail.example", f"{SITE}/post?p=7")]


def test_an_imprint_names_others_too_and_the_sites_own_address_comes_first():
    imprint = """<meta charset=iso-8859-1><body class="page comments-open"><h1>Impressum</h1>
        <h2>Zuständige Aufsichtsbehörde</h2><p>poststelle@amt.example
        <h2>Kontakt</h2><table><tr><td>Bewerbungen<td>jobs@blog.example<tr><td>E-Mail<td>m.huber (at) blog.example
        </table><p>Hébergeur : Racks<br>1 rue du Port<br>abuse@racks.example
        <div id=comments><p>dmca@reader.example</div><footer>Webdesign: hallo@agentur.example</footer>"""
    post = "<article><p>Ask expert@blog.example<footer>author@mail.example</footer><a href=/tag/copyright>Copyright</a>"
    front = "<table><tr><td><font><a href=/seiten/12-impressum.html>§</a>"
    lookup = looked_up({"/post": post, "/": front, "/seiten/12-impressum.html": imprint.encode("latin-1")})
    assert [each.email for each in lookup.contacts if not each.is_doubtful] == [
        "m.huber@blog.example",
        "jobs@blog.example",
    ]
    assert {each.email.partition("@")[2] for each in lookup.contacts if each.is_doubtful} == {
        f"{name}.example" for name in ("amt", "racks", "agentur")
    }


def test_a_dmca_agent_comes_before_the_general_address():
    pages = {
        "/": "<footer>info@blog.example <a href=/legal/dmca>Report</a>",
        "/legal/dmca": "Agent: agent@firm.example",
    }
    assert [each.email for each in looked_up(pages).contacts] == ["agent@firm.example", "info@blog.example"]


def test_an_account_is_not_given_its_platforms_contact():
    links = "<footer><a href=https://wordpress.com/contact>Contact</a><a href=https://other.wordpress.com/contact>Contact</a>"
    assert looked_up({"/post": links}, origin="https://some.wordpress.com").status == "none"
    assert looked_up({"/~a/": "<a href=/contact>Contact</a>", "/contact": "x@blog.example"}, "/~a/post").contacts == []


def test_a_failure_never_reads_as_no_contact():
    link, text = "<a href=/contact>Contact</a>", "<p>Nothing here"
    for failure in (503, 403, 429, FetchFailed("timed_out", "Too slow."), "<script src=app.js></script>"):
        assert looked_up({"/post": failure, "/": failure}).status == "failed"
        lookup = looked_up({"/post": link, "/contact": failure})
        assert lookup.status == "failed" and "/contact" in lookup.detail
    assert looked_up({}).status == "failed"
    assert looked_up(dict.fromkeys(("/post", "/", "/contact", "/impressum", "/dmca"), text)).status == "none"
    assert looked_up({"/post": text, "/impressum": "a@blog.example"}).contacts[0].email == "a@blog.example"
    [form] = looked_up({"/post": link, "/contact": "<form><textarea name=message></textarea>"}).contacts
    assert (form.url, form.note) == (f"{SITE}/contact", "It has a form.")


def test_saved_pages_of_real_sites(shared):
    def read(name):
        return read_contact_page(captured(gzip.decompress((shared / f"samples/pages/{name}.html.gz").read_bytes())))

    expected = {
        "heise": "imprint",
        "aktualne": "imprint",
        "folha": "imprint",
        "gmw": "contact",
        "royal-road": "copyright",
    }
    for name, kind in (expected | {"videos-2": "contact", "yahoo-4": "contact", "bbc-1": "contact"}).items():
        assert kind in {link.kind for link in read(name).links}, name
    for name in ("keep-images", "wapo-1", "medium-1"):  # Their articles end with a writer's address.
        assert [each.is_in_frame for each in read(name).mentions][:1] == [False]


_PIECES = (
    "<a href=",
    "mailto:",
    "//[",
    "'",
    ">",
    "<script>",
    "</script>",
    "a",
    "@",
    ".example",
    " [at] ",
    "\r\n",
    "%0A",
    "=?",
)


@given(st.lists(st.sampled_from(_PIECES) | st.text(max_size=3), max_size=30))
def test_any_markup_gives_only_single_addresses(pieces):
    for mention in read_contact_page(captured("".join(pieces).encode(errors="replace"))).mentions:
        assert checked_address(mention.address) == mention.address
