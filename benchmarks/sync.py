"""Times `copyhound works sync` on a catalog that has not changed, against a target of a minute for 100,000 works.

    python -m benchmarks.sync [--works 100000]

Every work is a distinct, generated JPEG. Its record is stored directly, without a signature, since only the syncs are
timed. The first finds no file on record as unchanged and so hashes them all, as after a move to another disk. The
second looks only at sizes and times. Both run with the picture decoders replaced by one that ends the benchmark.
"""

import argparse
import hashlib
import io
import os
import sys
import tempfile
import time
from pathlib import Path
from typing import NoReturn
from unittest.mock import patch

import numpy as np
from PIL import Image
from typer.testing import CliRunner

from backends.connections import Backends
from backends.database.statements import batches
from backends.settings import Settings
from backends.startup import connect
from copyhound.cli.main import app
from rights.accounts.owners import Owners
from rights.catalog.works import Work, Works, work_id

TARGET_SECONDS = 60


def make_catalog(backends: Backends, root: Path, count: int) -> Path:
    owner, rng = Owners(backends).add("Agency"), np.random.default_rng(1)
    rows = ["external_id,file,title,creator,keywords"]
    for numbers in batches(range(count), 1000):
        (folder := root / f"shoot-{numbers[0] // 1000}").mkdir(parents=True)
        works = []
        for number in numbers:
            colours = Image.fromarray(rng.integers(0, 256, (12, 16, 3), np.uint8))
            colours.resize((160, 120), Image.Resampling.BILINEAR).save(buffer := io.BytesIO(), "JPEG")
            (folder / f"{number}.jpg").write_bytes(buffer.getvalue())
            sha256 = hashlib.sha256(buffer.getvalue()).hexdigest()
            work = Work(
                id=work_id(owner.id, sha256),
                owner_id=owner.id,
                sha256=sha256,
                external_id=f"A-{number}",
                title=f"Picture {number}",
                creator=f"Contributor {number % 20}",
                keywords=["harbour", f"set {number % 500}"],
                path=folder.name,
                file_name=f"{number}.jpg",
            )
            works.append(work)
            cells = (work.external_id, f"{work.path}/{work.file_name}", work.title, work.creator)
            rows.append(",".join((*cells, "; ".join(work.keywords))))
        Works(backends).put_many(owner.id, works)
    (manifest := root / "catalog.csv").write_text("\n".join(rows))
    return manifest


def refuse_to_decode(*_: object) -> NoReturn:
    raise SystemExit("A picture was decoded.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--works", type=int, default=100_000)
    count = parser.parse_args().works
    with tempfile.TemporaryDirectory(prefix="copyhound-") as folder:
        settings = Settings(home=Path(folder, "home"))
        os.environ.update(settings.environment())
        with connect(settings) as backends:
            manifest = make_catalog(backends, Path(folder, "catalog"), count)
            time.sleep(2)  # A sync does not trust the times of a file that has only just been written.
            slowest = 0.0
            for name in ("Hashing every file", "By sizes and times"):
                started, cpu = time.monotonic(), time.process_time()
                with patch("matcher.decoding.decoder.recognise", refuse_to_decode):
                    result = CliRunner().invoke(app, ["works", "sync", str(manifest), "--owner", "Agency"])
                seconds = time.monotonic() - started
                if result.exit_code or result.stderr.strip() != f"Works: {count:,} unchanged.":
                    sys.exit(f"The sync did not find everything unchanged: {result.output[-1000:]} {result.exception}")
                print(f"{name}: {count:,} works in {seconds:.1f} s ({time.process_time() - cpu:.1f} s of CPU)")
                slowest = max(slowest, seconds)
    sys.exit(slowest > TARGET_SECONDS)


if __name__ == "__main__":
    main()
