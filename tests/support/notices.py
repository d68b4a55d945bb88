"""An owner with a case against a site on loopback, which has a contact page and a host in the RDAP stand-in."""

import socket
import time

from backends.web.address_guard import AddressGuard
from backends.web.captures import Capture
from copyhound.notices.operations import CaseNotices
from rights.accounts.owner_details import OwnerDetails
from rights.notices.following_up import send_checked
from rights.notices.limits import SendingLimits
from tests.support.cases import CaseStudio
from tests.support.findings import small_jpeg

SIGNER = "Studio Manager"
DETAILS = {
    "legal_name": "Studio Ltd",
    "postal_address": "1 Quay Street\nHarbour Town",
    "email": "rights@studio.example",
    "signer": SIGNER,
    "signer_role": "Photographer",
}


def resolve_names(backends, names=()):
    """Replace DNS by these names and their addresses. Loopback addresses stand for themselves."""

    def resolver(host, port):
        if not (address := host if host.startswith("127.") else dict(names).get(host)):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [address]

    backends.guard = AddressGuard(backends.settings.allow_networks, resolver)
    vars(backends).pop("http", None)


class Complainant(CaseStudio):
    def __init__(self, backends, site, host="blog.example", name="Studio"):
        super().__init__(backends, name)
        self.site, self.origin = site, f"http://{host}:{site.port}"
        site["/"] = '<footer><a href="/contact">Contact</a></footer>'
        site["/contact"] = "<p>Write to editor [at] blog [dot] example"
        OwnerDetails(backends).change(self.owner.id, DETAILS)
        SendingLimits(backends).set_cap(self.owner.id, 10)
        self.first = self.post("/post")
        self.case_id = self.case_of(self.first).id

    def post(self, path, picture="/a.jpg", markup=None, **fields):
        """Put a page with a copy on the site, and record that it was seen."""
        url, image_url = self.origin + path, picture if "//" in picture else self.origin + picture
        self.site[path] = html = f"<html>{markup or f'<img src={picture}>'}</html>"
        self.site[picture] = small_jpeg()
        page = Capture(url, html.encode(), 200, [("Content-Type", "text/html")], "127.0.0.1", self.clock.now)
        return self.see(url, image_url=image_url, page=page, **fields)

    @property
    def case(self):
        return self.cases.get(self.case_id)

    @property
    def notices(self):
        return CaseNotices(self.backends, self.case_id, self.owner.id, self.owner.name)

    def edit(self, change, kind="dmca"):
        return self.notices.drafts.save(self.case, kind, text=change(self.notices.draft(kind).text))

    def send(self, kind=None, to=""):
        draft = self.notices.draft(kind, to)
        return self.notices.send(draft.version, SIGNER, draft.kind, draft.to)[0]

    def deliver(self, later=0):
        send_checked(self.backends, time.time() + later)
