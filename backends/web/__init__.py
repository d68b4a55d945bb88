"""The guarded HTTP client, and the rules that every request follows: rate limits, robots.txt, redirects and retries."""
