"""License files. Every reader is pure: bytes and the owner's portfolio in, terms and warnings out."""
