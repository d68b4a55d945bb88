"""Services that take copyright notices by a form of their own, and networks that only relay a site's files. Pure."""

import re

from rights.contacts.model import Contact, Role
from rights.rules.domains import host_of

_SOURCE = "Copyhound's list of takedown forms"
_NATIONAL = r"\.(?:com?\.)?[a-z]{2,3}"
# The name, the domains of its pages and files, and its form.
_PLATFORMS = (
    ("Instagram", r"(?:(?:cdn)?instagram|threads)\.com|threads\.net", "help.instagram.com/contact/552695131608132"),
    ("Facebook", r"facebook\.com|fbcdn\.net", "www.facebook.com/help/contact/1758255661104383"),
    ("X", r"(?:x|twitter|twimg)\.com", "help.x.com/en/forms/ipi"),
    ("Pinterest", rf"pinterest{_NATIONAL}|pinimg\.com", "www.pinterest.com/about/copyright/dmca-pin/"),
    ("YouTube", r"(?:youtube|ytimg)\.com|youtu\.be", "www.youtube.com/copyright_complaint_form"),
    ("TikTok", r"tiktok\.com", "www.tiktok.com/legal/report/Copyright"),
    ("Tumblr", r"tumblr\.com", "www.tumblr.com/dmca"),
    ("WordPress.com", r"wordpress\.com|(?:home|tech|photo|travel|food)\.blog", "automattic.com/dmca-notice/"),
    (
        "Google",
        rf"blogspot{_NATIONAL}|(?:sites\.google|googleusercontent)\.com",
        "support.google.com/legal/troubleshooter/1114905",
    ),
    ("LinkedIn", r"(?:linkedin|licdn)\.com", "www.linkedin.com/help/linkedin/ask/TS-NTCR"),
    ("Reddit", r"reddit\.com|redd\.it", "www.reddit.com/report"),
    ("Etsy", r"etsy(?:static)?\.com", "www.etsy.com/legal/ip/report"),
    ("Amazon", rf"amazon{_NATIONAL}|media-amazon\.com", "www.amazon.com/report/infringement"),
    ("eBay", rf"ebay{_NATIONAL}|ebayimg\.com", "www.ebay.com/vero"),
    ("Redbubble", r"redbubble\.(?:com|net)", "help.redbubble.com/hc/en-us/requests/new?ticket_form_id=360000954531"),
    ("Shopify", r"(?:myshopify|cdn\.shopify)\.com", "www.shopify.com/legal/dmca"),
    ("GitHub", r"github(?:usercontent)?\.com|github\.io", "github.com/contact/dmca"),
    ("Vimeo", r"vimeo\.com", "vimeo.com/dmca"),
    ("Behance", r"behance\.net", "www.behance.net/misc/dmca"),
    ("DeviantArt", r"deviantart\.com", "www.deviantart.com/about/policy/copyright/"),
    ("Bluesky", r"bsky\.app", "bsky.social/about/support/copyright"),
    ("Flickr", r"(?:static)?flickr\.com", "www.flickr.com/abuse"),
    ("Imgur", r"imgur\.com", "imgur.com/removalrequest"),
    ("Medium", r"medium\.com", "medium.com/policy/mediums-copyright-and-dmca-policy-d126f73695"),
    ("Wix", r"wix(?:site|static)\.com", "www.wix.com/about/copyrightform"),
)
_SEARCH_ENGINES = (
    ("Google Search", "reportcontent.google.com/forms/dmca_search"),
    ("Bing", "www.bing.com/webmaster/contentremovalform/showcontentremovalform"),
)
# By name: what its networks are registered as, and a response header that only it adds.
_CDNS = {
    "Cloudflare": ("cloudflare", "cf-ray"),
    "Amazon CloudFront": ("amazo-cf|cloudfront", "x-amz-cf-id"),
    "Akamai": (r"akamai(?!.*(?:linode|connected cloud))", "akamai-grn"),
    "Fastly": ("fastly", "x-fastly-request-id"),
    "Imperva": ("incapsula|imperva", "x-iinfo"),
    "Sucuri": ("sucuri", "x-sucuri-id"),
    "Azure Front Door": ("azure front door", "x-azure-ref"),
    "bunny.net": ("bunnyway|bunnycdn", "cdn-pullzone"),
    "CDN77": ("cdn77", "x-77-pop"),
    "KeyCDN": ("keycdn|proinity", "x-edge-location"),
    "DDoS-Guard": ("ddos-guard", ""),
    "Edgio": ("edgecast|edgio|limelight", ""),
    "StackPath": ("stackpath|highwinds", ""),
}
CDN_FORMS = {"Cloudflare": "https://abuse.cloudflare.com/dmca"}


def platform_contact(url: str) -> Contact | None:
    """Return the form of the platform that has this page or file."""
    for name, domains, form in _PLATFORMS:
        if re.fullmatch(rf"(?:.+\.)?(?:{domains})", host_of(url)):
            return form_contact("platform", name, f"https://{form}")
    return None


def search_contacts() -> list[Contact]:
    note = "It takes the pages out of search results. They stay on the site."
    return [form_contact("search", name, f"https://{form}", note) for name, form in _SEARCH_ENGINES]


def form_contact(role: Role, name: str, url: str, note: str = "") -> Contact:
    return Contact(role=role, name=name, url=url, source=_SOURCE, note=note)


def cdn_name(registered_as: str, header_names: set[str]) -> str:
    """Return the CDN that a network or a response shows, or "". Header names are in lower case."""
    by_name = (name for name, (pattern, _) in _CDNS.items() if re.search(pattern, registered_as, re.IGNORECASE))
    return next(by_name, "") or next((name for name, (_, header) in _CDNS.items() if header in header_names), "")
