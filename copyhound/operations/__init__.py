"""What the command line, the HTTP API and the Python API all call."""
