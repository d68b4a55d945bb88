"""Roles, the processes that make them up, and the supervisor that keeps those running."""

# A unit is one process. A worker has one for each queue, so that no kind of job waits behind another.
UNITS_OF_ROLE = {
    "matcher": ("matcher",),
    "crawler": ("crawler",),
    "worker": ("download", "identify", "video", "webhooks", "chores"),
    "api": ("api",),
}
PIPELINE_UNITS = (*UNITS_OF_ROLE["matcher"], *UNITS_OF_ROLE["crawler"], *UNITS_OF_ROLE["worker"])
DRAIN_SECONDS = 25
