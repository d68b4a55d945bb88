"""The frontier of URLs to fetch, and the leases under which a crawler process fetches them."""
