"""A picture that kills the process that decodes it, as a fault in a C library would."""

from tests.support.pictures import encoded, photo

_STARTUP = """
import os, signal
from PIL.JpegImagePlugin import JpegImageFile

def _open(self, genuine=JpegImageFile._open):
    genuine(self)
    if self.info.get("comment") == b"crash":
        os.kill(os.getpid(), signal.SIGKILL)

JpegImageFile._open = _open
"""


def crashing_picture(tmp_path, monkeypatch):
    """Its bytes. They are harmless here, and fatal in every process started from now on."""
    (folder := tmp_path / "startup").mkdir()
    (folder / "sitecustomize.py").write_text(_STARTUP)
    monkeypatch.setenv("PYTHONPATH", str(folder))
    return encoded(photo(999), comment=b"crash")
