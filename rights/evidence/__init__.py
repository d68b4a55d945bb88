"""Proof of a use: captured when it is found, exported as one file that anybody can check."""
