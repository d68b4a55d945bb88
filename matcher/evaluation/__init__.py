"""Measures the methods and the default matcher on a folder of pictures, and reports on it."""
