"""The web console, for owners and operators."""
