"""The console's pages, each a router."""
