"""The size limits for videos. Headers are checked first, and then the stream itself as it is read."""

MAX_VIDEO_BYTES = 4 * 2**30
MAX_SECONDS = 3_600
MAX_FRAME_PIXELS = 4_096 * 2_304
MAX_VIDEO_FRAMES = 60 * MAX_SECONDS
