"""Rules for URLs: their normal form, a crawl's scope, crawler traps and session ids."""
