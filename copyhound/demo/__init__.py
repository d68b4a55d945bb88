"""The demo: sample works, a small web that copies them, and the real pipeline run against it."""
