"""A stand-in for IANA's lists and for RDAP servers, with answers shaped as in RFC 9083."""

import json

from tests.support.web import Reply


def entity(roles, name="", email=None, phone=None, entities=(), kind="individual"):
    card = [["version", {}, "text", "4.0"], ["fn", {}, "text", name], ["kind", {}, "text", kind]]
    card += [["email", {}, "text", email]] if email is not None else []
    card += [["tel", {"type": ["voice"]}, "uri", f"tel:{phone}"]] if phone else []
    return {"objectClassName": "entity", "roles": roles, "vcardArray": ["vcard", card], "entities": list(entities)}


def rdap_reply(record, status=200, headers=None):
    content = {"rdapConformance": ["rdap_level_0"]} | record
    return Reply(json.dumps(content), status, {"Content-Type": "application/rdap+json"} | (headers or {}))


class Registries:
    """It answers for .example and for 127.0.0.0/8, and knows no record until one is added."""

    def __init__(self, site):
        self.site, self.url = site, site.url("/bootstrap")
        self.bootstrap("dns", [[["example", "test"], [site.url("/registry/")]]])
        self.bootstrap("ipv4", [[["127.0.0.0/8"], [site.url("/rir")]]])
        site["*"] = rdap_reply({"errorCode": 404, "title": "Not Found"}, 404)

    def bootstrap(self, registry, services):
        self.site[f"/bootstrap/{registry}.json"] = json.dumps({"version": "1.0", "services": services})

    def domain(self, name, *entities, server="registry", **more):
        record = {"objectClassName": "domain", "ldhName": name.upper(), "entities": entities} | more
        self.site[f"/{server}/domain/{name}"] = rdap_reply(record)

    def network(self, address, *entities, name="NET-1", server="rir"):
        record = {"objectClassName": "ip network", "startAddress": address, "name": name, "entities": entities}
        self.site[f"/{server}/ip/{address}"] = rdap_reply(record)

    def usual(self, domain="blog.example", address="127.0.0.1"):
        desk = entity(["abuse"], email="abuse@registrar.example", phone="+1.5555550100")
        self.domain(domain, entity(["registrar"], "Names Inc.", entities=[desk]))
        desk = entity(["abuse"], "Abuse desk", "abuse@host.example")
        self.network(address, entity(["registrant"], "Racks Ltd", entities=[desk], kind="org"))
