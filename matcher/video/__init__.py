"""Finds clips of registered videos, registered pictures shown in videos, and frames used as stills.

Importing this package loads no video library; the modules that decode do.
"""

from matcher.video.containers import is_video

__all__ = ["is_video"]
