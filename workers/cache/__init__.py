"""The cache of results, which spares a known picture its download and its fingerprinting."""
