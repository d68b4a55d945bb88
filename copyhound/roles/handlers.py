"""Which code runs each queue's tasks. A worker imports only its own."""

from functools import partial

from backends.connections import Backends
from backends.ledger import Job
from workers.jobs import Done, Handler


def handlers_for(queue: str, backends: Backends) -> dict[str, Handler]:
    """Return the handler of each task on this queue, by task name."""
    if queue == "download":
        from workers.downloads import Downloads
        from workers.dropped_files import DroppedFiles
        from workers.visits import Visits

        downloads = Downloads(backends)
        return {
            "visit": Visits(backends, downloads),
            "download": downloads,
            "fetch_dropped": DroppedFiles(backends).fetch,
        }
    if queue == "identify":
        from copyhound.imports.registering import run_accept_job
        from copyhound.operations.look_back import LookBack
        from copyhound.operations.portfolio import register_batch
        from copyhound.operations.works import run_rebuild_job
        from workers.dropped_files import DroppedFiles
        from workers.identification import Identification

        identification = Identification(backends)
        return {
            "identify": identification,
            "match_dropped": partial(DroppedFiles(backends).match, inspect=identification.inspect),
            "register": partial(register_batch, backends),
            "accept": partial(run_accept_job, backends),
            "look_back": LookBack(backends).run,
            "rebuild": partial(run_rebuild_job, backends),
        }
    if queue == "video":
        from workers.videos import Videos

        return {"video": Videos(backends)}
    return {"deliver": partial(_deliver, backends)}


def _deliver(backends: Backends, job: Job) -> Done:
    from rights.webhooks import Outbox

    Outbox(backends).deliver(job.payload.decode())
    return Done()
