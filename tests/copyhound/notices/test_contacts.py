import pytest

from copyhound.notices.operations import CaseNotices
from rights.cases.merging import merge_cases, split_case
from rights.contacts.lookups import Targets, find_contacts
from rights.contacts.rdap import Rdap, RdapFailed
from tests.support.api import ok
from tests.support.console import Visitor
from tests.support.notices import resolve_names
from tests.support.rdap import entity, rdap_reply
from tests.support.web import Reply


@pytest.mark.both_databases
def test_each_contact_says_where_it_came_from_and_a_cdn_is_not_called_the_host(backends, server, registries, web, us):
    resolve_names(backends, {"blog.example": "127.0.0.1", "pictures.example": "127.0.0.2"})
    desk = entity(["abuse"], "Abuse", "abuse@cloudflare.example")
    registries.network("127.0.0.2", entity(["registrant"], "Cloudflare, Inc.", entities=[desk]), name="CLOUDFLARENET")
    us.post("/two", f"http://pictures.example:{web('127.0.0.2').port}/a.jpg")
    us.post("/three", "https://studio.example/own.jpg")

    found = ok(server.client_of(us.owner).get(f"/cases/{us.case_id}/contacts"))
    shown = [(each["role"], each["email"] or each["url"], each["source_url"]) for each in found["contacts"]]
    assert shown[:5] == [
        ("site", "editor@blog.example", f"{us.origin}/contact"),
        ("host", "abuse@host.example", registries.site.url("/rir/ip/127.0.0.1")),
        ("cdn", "https://abuse.cloudflare.com/dmca", ""),
        ("cdn", "abuse@cloudflare.example", registries.site.url("/rir/ip/127.0.0.2")),
        ("registrar", "abuse@registrar.example", registries.site.url("/registry/domain/blog.example")),
    ]
    assert "a CDN and not the host" in found["contacts"][3]["note"] and "studio.example" not in str(found)
    asked = len(us.site.requests)
    assert ok(server.client_of(us.owner).post(f"/cases/{us.case_id}/contacts")) == found
    assert len(us.site.requests) == asked


def test_a_failed_lookup_says_so_and_keeps_what_was_known(backends, server, registries, us):
    us.notices.contacts()
    us.site["*"] = us.site["/"] = us.site["/post"] = registries.site["/rir/ip/127.0.0.1"] = Reply("Down", 503)
    backends.redis.delete(*backends.redis.keys("*rdap:*"))
    found = CaseNotices(backends, us.case_id).contacts(refresh=True)
    assert {lookup.role for lookup in found.failures} == {"site", "host"} and found.find("abuse@host.example")
    page = Visitor(server, us.owner).read(f"/cases/{us.case_id}/contacts")
    assert "The lookup of the host of blog.example failed" in page and "HTTP 503" in page


def test_the_guard_and_robots_txt_apply(backends, registries, us):
    resolve_names(backends, {"blog.example": "127.0.0.1", "inside.example": "10.0.0.1"})
    us.site["/robots.txt"] = "User-agent: *\nDisallow: /contact"
    referral = {"rel": "related", "href": "http://inside.example/domain/blog.example", "type": "application/rdap+json"}
    registries.domain("blog.example", links=[referral])
    found = find_contacts(backends, Targets.of([us.first.page_url], ["http://inside.example/a.jpg"]), 0)
    details = {lookup.role: lookup.detail for lookup in found.failures}
    assert "robots.txt disallows" in details["site"] and not us.site.asked("/contact")
    assert "not a public address" in details["registrar"] and "No public address" in details["host"]


def test_a_platform_has_its_form_and_is_not_fetched(backends, registries):
    found = find_contacts(
        backends, Targets.of(["https://www.instagram.com/someone/p/1"], ["https://a.cdninstagram.com/1.jpg"]), 0
    )
    assert [(each.role, each.name) for each in found.all[:2]] == [
        ("platform", "Instagram"),
        ("search", "Google Search"),
    ]
    assert not (found.failures or registries.site.requests)


def test_contacts_are_looked_up_again_when_the_case_has_another_party_or_host(backends, us):
    assert us.notices.draft().to == "editor@blog.example" and not us.notices.needs_lookup()
    account = us.case_of(us.see("https://www.instagram.com/someone/p/1", image_url="https://a.cdninstagram.com/1.jpg"))
    merge_cases(backends, us.case_id, [account.id], "Studio")
    assert any("several sites" in warning for warning in us.notices.draft().warnings)
    split_case(backends, us.case_id, [us.first.id], (), "", "Studio")
    draft = us.edit(lambda text: f"{text}My original: https://www.instagram.com/studio/p/2")
    assert draft.to.startswith("https://help.instagram.com/") and not draft.problems


def test_a_cdn_on_a_clouds_network_shows_in_its_headers(backends, us):
    us.site["/a.jpg"] = Reply(b"picture", headers={"X-Amz-Cf-Id": "1"})
    assert us.notices.contacts().find("abuse@host.example").role == "cdn"


def test_rdap_follows_referrals_and_redirects_and_takes_the_longest_match(backends, registries):
    site, rdap = registries.site, Rdap(backends)
    registries.bootstrap("dns", [[["example"], [site.url("/registry")]], [["co.example"], [site.url("/co/")]], ["odd"]])
    registries.bootstrap("ipv6", [[["::/0", "nonsense"], [site.url("/none")]], [["::1/128"], [site.url("/rir")]]])
    links = [{"rel": "self", "href": "x"}, {"rel": "related", "href": site.url("/registrar/domain/shop.co.example")}]
    hidden = entity(["abuse"], "REDACTED FOR PRIVACY", "")
    registries.domain("shop.co.example", entity(["registrar"], "Names", entities=[hidden]), server="co", links=links)
    reseller = entity(["reseller"], "Cheap", entities=[entity(["abuse"], email="abuse@cheap.example")])
    registrar = entity(
        ["registrar"], "Names", entities=[entity(["Abuse"], email="mailto:Abuse@names.example", phone="+1.5")]
    )
    holder = entity(["registrant"], "Holder", "holder@shop.example")
    registries.domain("shop.co.example", holder, reseller, registrar, server="registrar")
    found = rdap.domain("shop.co.example")
    assert (found.name, found.emails, found.phone, found.url) == (
        "Names",
        ("abuse@names.example",),
        "+1.5",
        links[1]["href"],
    )

    site["/rir/ip/::1"] = Reply("", 301, {"Location": "/other/ip/::1"})
    odd = [
        None,
        {"roles": "abuse", "vcardArray": ["vcard", [["email"], ["email", {}, "text", ["x"]], 7]]},
        {"entities": 1},
    ]
    maintainer, holder = entity(["registrant"], "RACKS-MNT"), entity(["registrant"], "Racks", kind="org")
    registries.network(
        "::1", *odd, maintainer, holder, entity(["technical", "abuse"], email="a@racks.example"), server="other"
    )
    assert (rdap.network("::1").name, rdap.network("::1").emails) == ("Racks", ("a@racks.example",))
    assert len(site.asked("/other/ip/::1")) == 1 and "rdap+json" in site.requests[-1].headers["Accept"]


def test_a_redacted_record_has_no_contact_but_any_other_answer_is_a_failure(backends, registries, us):
    redacted = [{"name": {"description": "Registrar Abuse Contact Email"}, "method": "removal"}]
    registries.domain("blog.example", entity(["registrar"], "Names", entities=[entity(["abuse"])]), redacted=redacted)
    [lookup] = [each for each in us.notices.contacts().lookups if each.role == "registrar"]
    assert lookup.status == "none" and "withholds" in lookup.detail

    site = registries.site
    site["/registry/domain/html.example"], site["/registry/domain/deep.example"] = "<html>", "[" * 100_000
    site["/registry/domain/error.example"] = rdap_reply({"errorCode": 500, "objectClassName": "error"})
    site["/registry/domain/busy.example"] = rdap_reply({"errorCode": 429}, 429, {"Retry-After": "120"})
    causes = {
        "unknown": "no record",
        "html": "not RDAP",
        "deep": "not RDAP",
        "error": "not RDAP",
        "busy": "in 120 seconds",
    }
    for name, cause in (causes | {"later": "limits how often"}).items():
        with pytest.raises(RdapFailed, match=cause):
            Rdap(backends).domain(f"{name}.example")
    assert not site.asked("/registry/domain/later.example")
    with pytest.raises(RdapFailed, match="no RDAP service"):
        Rdap(backends).domain("blog.invalid")
