import matcher  # noqa: F401 - it limits the thread pools of libraries, so it must come before them.
