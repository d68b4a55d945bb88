"""Keeps the first release's module, class and function names working. No code of this project uses them."""
