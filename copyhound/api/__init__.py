"""The HTTP API. Routes decide who may ask, and leave every other rule to the operations they call."""
