"""Which code runs each queue's tasks. A worker imports only its own."""

from functools import partial

from backends.connections import Backends
from backends.jobs.ledger import Job
from workers.jobs import Handler, JobResult


def handlers_for(queue: str, backends: Backends) -> dict[str, Handler]:
    """Return the handler of each task on this queue, by task name."""
    if queue == "download":
        from workers.stages.downloads import DownloadHandler
        from workers.stages.visits import VisitHandler
        from workers.takedowns.dropped_files import DroppedFiles

        downloads = DownloadHandler(backends)
        return {
            "visit": VisitHandler(backends, downloads),
            "download": downloads,
            "fetch_dropped": DroppedFiles(backends).fetch,
        }
    if queue == "identify":
        from copyhound.imports.registering import run_accept_job
        from copyhound.operations.look_back import LookBack
        from copyhound.operations.portfolio import register_batch
        from copyhound.operations.works import run_rebuild_job
        from workers.stages.identification import IdentifyHandler
        from workers.takedowns.dropped_files import DroppedFiles

        identification = IdentifyHandler(backends)
        return {
            "identify": identification,
            "match_dropped": partial(DroppedFiles(backends).match, inspect=identification.inspect),
            "register": partial(register_batch, backends),
            "accept": partial(run_accept_job, backends),
            "look_back": LookBack(backends).run,
            "rebuild": partial(run_rebuild_job, backends),
        }
    if queue == "video":
        from workers.stages.videos import VideoHandler

        return {"video": VideoHandler(backends)}
    return {"deliver": partial(_deliver, backends)}


def _deliver(backends: Backends, job: Job) -> JobResult:
    from rights.webhooks import Outbox

    Outbox(backends).deliver(job.payload.decode())
    return JobResult()
