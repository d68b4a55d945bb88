"""Learns by experiment which token in a site's URLs is a session id, and takes it out.

`?XTCsid=<32 hex digits>` names a visitor and `?id=<32 hex digits>` names a page, and only the site's behaviour tells
them apart. A token is a session id when a new visitor is given another, and the page is the same with and without it.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import islice

from backends.clock import DAY
from backends.connections import Backends
from backends.monitoring.metrics import count
from backends.redis_store.keys import digest, key
from backends.web.captures import Capture
from backends.web.client import FetchFailed
from backends.web.interstitials import evident_stand_in, outline_of
from backends.web.rate_limits import HostRateLimiter, HostSlot, host_of
from backends.web.robots import RobotsCache
from crawler.harvest import harvest
from crawler.urls.normalization import normalise_page_url
from crawler.urls.tokens import Token, token_at, tokens_in
from crawler.urls.traps import url_shape

MAX_FAILED_EXPERIMENTS = 20  # For one host in an hour, for carried tokens and again for others.
_MAX_SLOTS_A_PAGE, _MAX_CANDIDATES, _MAX_SAMPLES = 50, 12, 4
_MAX_REDIRECTS, _MAX_WAIT_SECONDS = 3, 120
_CARRIED = "carried"
_LEARNED_SECONDS, _KEEP_SECONDS = 30 * DAY, 3600
# What to do with a token. A site that serves nothing without one has the rule "pin VALUE", and keeps that one value.
_KEEP, _DROP, _DROP_WITH_LABEL, _PIN = "keep", "drop", "drop_with_label", "pin "
_HEADERS = {"Accept": "text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8"}

Fetch = Callable[[str], Capture | None]


@dataclass(frozen=True)
class _View:
    """The content of one fetch of a page, and the tokens that it has in the URL position (slot) under test."""

    content: frozenset[str]  # Its title, words and pictures.
    tokens: list[Token]  # Those in its links and its final address.


class _Experiment:
    """Decides the rule for some tokens of one slot that were met on one page."""

    def __init__(self, fetch: Fetch, page_url: str, tokens: list[Token], is_carried: bool) -> None:
        """`is_carried` says that the token has the same value in links to different pages."""
        self._fetch = fetch
        self._page_url = page_url
        self._tokens = tokens
        self._slot = tokens[0].slot
        self._is_carried = is_carried
        self._first_views: dict[str, _View | None] = {}

    def run(self) -> tuple[str, bool]:
        """Return the rule, and whether it holds for every value rather than only for the one that was seen."""
        own = token_at(self._page_url, self._slot)
        starts = dict.fromkeys([own.removed(), own.removed(with_label=True)] if own else [self._page_url])
        fresh = next((view.tokens for url in starts if (view := self._view(url))), [])
        values, fresh_values = _values(self._tokens), _values(fresh)
        is_renewed = bool(fresh) and values.isdisjoint(fresh_values)
        if not (is_renewed or (self._is_carried and fresh_values == values)) or not (samples := self._samples()):
            return _KEEP, True
        first = samples[0]
        if is_renewed:
            twin = next((token for token in fresh if token.removed() == first.removed()), None)
            if not twin and (self._is_carried or first == own):
                twin = token_at(first.replaced(fresh[0].value), self._slot)
            if not twin:
                return _KEEP, True
            rule = self._rule_for([*samples, twin])
            if rule == _KEEP and self._is_carried and self._show_the_same(first.url, twin.url):
                rule = _PIN + first.value
            return rule, True
        # Some sites give one client the same id for hours. Only that value is then known to mean nothing.
        onward = self._first_view(first.url)
        if onward and _values(onward.tokens) <= values and (rule := self._rule_for(samples)) != _KEEP:
            return rule, False
        return _KEEP, True

    def _samples(self) -> list[Token]:
        """Return tokens of links to different kinds of page.

        The page itself comes last, because a front page often works without a session.
        """
        own = token_at(self._page_url, self._slot)
        here = own.removed() if own else self._page_url
        tokens = sorted(self._tokens, key=lambda token: here in (token.removed(), token.removed(with_label=True)))
        by_template = {url_shape(token.removed()): token for token in reversed(tokens)}
        candidates = dict.fromkeys([*tokens[:2], *by_template.values(), *tokens])
        # A link that is broken or forbidden says nothing about its token.
        readable = (token for token in islice(candidates, _MAX_CANDIDATES) if self._first_view(token.url))
        return list(islice(readable, min(max(len(by_template), 2), _MAX_SAMPLES)))

    def still_serves(self, value: str) -> bool:
        if value in _values(self._tokens):
            return True
        return all(self._show_the_same(token.url, token.replaced(value)) for token in self._samples()[:1])

    def _rule_for(self, samples: list[Token]) -> str:
        for rule in (_DROP, _DROP_WITH_LABEL) if samples[0].has_label else (_DROP,):
            if all(self._show_the_same(token.url, token.removed(rule == _DROP_WITH_LABEL)) for token in samples):
                return rule
        return _KEEP

    def _show_the_same(self, one: str, other: str) -> bool:
        """Return whether two URLs show the same content.

        Clocks and rotating banners differ between any two fetches, so only a difference that persists over three rounds
        counts.
        """
        seen: dict[str, list[frozenset[str]]] = {one: [], other: []}
        for order in ((one, other), (other, one), (one, other)):
            for url in order:
                if not (view := self._view(url) if seen[url] else self._first_view(url)):
                    return False
                seen[url].append(view.content)
            always = {url: frozenset.intersection(*views) for url, views in seen.items()}
            ever = {url: frozenset[str]().union(*views) for url, views in seen.items()}
            if always[one] <= ever[other] and always[other] <= ever[one]:
                return True
        return False

    def _first_view(self, url: str) -> _View | None:
        if url not in self._first_views:
            self._first_views[url] = self._view(url)
        return self._first_views[url]

    def _view(self, url: str) -> _View | None:
        if not (capture := self._fetch(url)):
            return None
        found, outline = harvest(capture), outline_of(capture)
        if not found.sightings and (outline.is_blank or evident_stand_in(capture)):
            return None
        addresses = filter(None, map(normalise_page_url, [capture.url, *found.links]))
        tokens = [
            token
            for address in addresses
            if host_of(address) == host_of(self._tokens[0].url) and (token := token_at(address, self._slot))
        ]
        pictures = {self._picture_name(sighting.url) for sighting in found.sightings}
        values = {token.value.lower() for token in tokens[:50]}
        words = {word for word in outline.text.split() if not any(value in word for value in values)}
        return _View(frozenset({f"title {outline.title}", *words, *pictures}), tokens)

    def _picture_name(self, url: str) -> str:
        address, _, embedded_name = url.partition("#")
        token = self._is_carried and token_at(normalise_page_url(address) or "http://invalid/", self._slot)
        return f"picture {embedded_name or (token.removed(with_label=True) if token else address)}"


class SessionIdRemover:
    """Removes session ids from one crawl's URLs, by rules that the whole cluster learns and shares.

    Its methods block, and may fetch pages.
    """

    def __init__(self, backends: Backends, delay: float, is_excluded: Callable[[str], bool]) -> None:
        self._backends = backends
        self._delay = delay
        self._is_excluded = is_excluded
        self._robots = RobotsCache(backends)
        self._hosts = HostRateLimiter(backends)
        self._locks: dict[str, threading.Lock] = {}
        self._working_pins: set[str] = set()

    def stable_addresses(self, page_url: str, links: Iterable[str]) -> dict[str, str]:
        """Map the page's URL and each of its links to the same URL without session ids."""
        stable = {url: url for url in (*links, page_url)}
        slots = dict.fromkeys((host_of(url), token.slot) for url in stable for token in tokens_in(url))
        for host, slot in list(slots)[:_MAX_SLOTS_A_PAGE]:
            tokens = {
                url: token for url, now in stable.items() if host_of(url) == host and (token := token_at(now, slot))
            }
            rules: dict[Token, str] = {}
            for template, group in _grouped(tokens.values()).items():
                rules |= dict.fromkeys(group, self._rule(stable[page_url], group, template))
            stable |= {url: _applied(rules[token], token) for url, token in tokens.items()}
        return stable

    def _rule(self, page_url: str, tokens: list[Token], template: str) -> str:
        host, redis = host_of(tokens[0].url), self._backends.redis
        names = [digest(tokens[0].slot, template), digest(tokens[0].slot, template, tokens[0].value)]
        is_carried = template == _CARRIED
        # Carried tokens are the likeliest session ids, so others must not use up their experiments.
        names.append("fruitless_carried" if is_carried else "fruitless")
        for_slot, for_value, failures = (key(f"sessions:{host}", name) for name in names)
        with self._locks.setdefault(host, threading.Lock()):
            slot_rule, value_rule, fruitless = redis.mget(for_slot, for_value, failures)
            known = str(value_rule or slot_rule or "")
            if known and (not known.startswith(_PIN) or known in self._working_pins):
                return known
            if int(fruitless or 0) >= MAX_FAILED_EXPERIMENTS:
                return known or _KEEP
            experiment = _Experiment(self._fetch, page_url, tokens, is_carried)
            try:
                is_working = known and experiment.still_serves(known.removeprefix(_PIN))
                rule, is_general = (known, True) if is_working else experiment.run()
            except FetchFailed:
                rule = known or _KEEP
            else:
                seconds = _KEEP_SECONDS if rule == _KEEP else _LEARNED_SECONDS
                redis.set(for_slot if is_general else for_value, rule, ex=round(seconds))
            count("session_experiments", outcome=rule.partition(" ")[0])
            if rule.startswith(_PIN):
                self._working_pins.add(rule)
            elif rule == _KEEP and redis.incr(failures) == 1:
                redis.expire(failures, _KEEP_SECONDS)
            return rule

    def _fetch(self, url: str) -> Capture | None:
        """Return the page as a new visitor gets it, or None if there is none.

        Raises `FetchFailed` if that may change.
        """
        host = host_of(url)
        for _ in range(_MAX_REDIRECTS + 1):
            try:
                capture = self._request(url) if host_of(url) == host and not self._is_excluded(url) else None
            except FetchFailed as failure:
                if failure.is_retryable:
                    raise
                return None
            if capture and (capture.status == 429 or capture.status >= 500):
                raise FetchFailed("http_error", f"HTTP {capture.status}")
            if not capture or not (target := capture.redirect_target):
                return capture if capture and capture.status == 200 else None
            url = target
        return None

    def _request(self, url: str) -> Capture:
        rules = self._robots.rules(url)
        rules.check(url)
        deadline = time.monotonic() + _MAX_WAIT_SECONDS
        while not isinstance(slot_or_wait := self._hosts.acquire(url, max(self._delay, rules.delay)), HostSlot):
            if time.monotonic() + slot_or_wait > deadline:
                raise FetchFailed("timed_out", "The host is busy.")
            time.sleep(slot_or_wait)
        try:
            return self._backends.http.request(url, headers=_HEADERS, redirects=0)
        finally:
            self._hosts.release(slot_or_wait)


def _values(tokens: Iterable[Token]) -> set[str]:
    return {token.value for token in tokens}


def _grouped(tokens: Iterable[Token]) -> dict[str, list[Token]]:
    """Group the tokens that share a rule. One name may be a session id in most links, and a page's id in others."""
    by_value: defaultdict[str, list[Token]] = defaultdict(list)
    for token in tokens:
        by_value[token.value].append(token)
    groups: defaultdict[str, list[Token]] = defaultdict(list)
    # A visitor has one session at a time, so it is the value that most pages are linked with.
    commonest = max(by_value.values(), key=len, default=[])
    if len({token.removed() for token in commonest}) > 1:
        groups[_CARRIED] = by_value.pop(commonest[0].value)
    for rest in by_value.values():
        for token in rest:
            groups[url_shape(token.url)].append(token)
    return groups


def _applied(rule: str, token: Token) -> str:
    if rule.startswith(_PIN):
        return token.replaced(rule.removeprefix(_PIN))
    return token.url if rule == _KEEP else token.removed(with_label=rule == _DROP_WITH_LABEL)
