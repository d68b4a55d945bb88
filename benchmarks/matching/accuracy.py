"""Recall and false matches of `copyhound check` with default settings, beside pHash's and PDQ's.

    python -m benchmarks.matching.accuracy TRIAL [--no-peers] [--answers FILE]

A query counts as found if its own work is named, and as false if any other work is.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.trials import truth


def checked(trial, queries):
    """What `check --json` prints, once the trial's works are registered in a new installation."""
    with tempfile.TemporaryDirectory() as home:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("COPYHOUND_")}

        def copyhound(*arguments):
            command = [sys.executable, "-m", "copyhound", *map(str, arguments), "--json"]
            done = subprocess.run(
                command, env=environment | {"COPYHOUND_HOME": home}, stdout=subprocess.PIPE, text=True
            )
            # Status 1 with output means that some files were refused. They count as misses.
            if not done.stdout:
                sys.exit(f"copyhound {arguments[0]} failed with status {done.returncode}")
            return done.stdout

        copyhound("owners", "add", "Trial")
        copyhound("works", "add", trial / "works", "--owner", "Trial")
        return copyhound("check", *queries)


def titles(output, *fields):
    lines = map(json.loads, output.splitlines())
    return {Path(line["file"]).name: {match["title"] for field in fields for match in line[field]} for line in lines}


def recall(rows, answers):
    return f"{sum(row['work'] in answers[row['query']] for row in rows) / len(rows):.1%}"


def false_matches(rows, answers):
    return sum(bool(answers[row["query"]] - {row["work"]}) for row in rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trial", type=Path)
    parser.add_argument("--no-peers", action="store_true", help="leave out pHash and PDQ")
    parser.add_argument("--answers", type=Path, help="keep the output of check in this file")
    options = parser.parse_args()
    rows = truth(options.trial)
    queries = [options.trial / "queries" / row["query"] for row in rows]
    output = checked(options.trial, queries)
    if options.answers:
        options.answers.write_text(output)
    detectors = {
        "Copyhound, confirmed": titles(output, "matches"),
        "Copyhound, with possible": titles(output, "matches", "possible"),
    }
    if not options.no_peers:
        from benchmarks.matching import peers

        detectors |= {name: peers.answers(options.trial, queries, *peer) for name, peer in peers.PEERS.items()}

    copies, others = [row for row in rows if row["work"]], [row for row in rows if not row["work"]]
    families = sorted({row["family"] for row in copies})
    headings = [f"Recall of {len(copies):,}", *families, f"False on {len(others):,} non-copies", "False on copies"]
    print(f"| Detector | {' | '.join(headings)} |\n|---{'|---' * len(headings)}|")
    for name, answers in detectors.items():
        by_family = [recall([row for row in copies if row["family"] == family], answers) for family in families]
        cells = [recall(copies, answers), *by_family, false_matches(others, answers), false_matches(copies, answers)]
        print(f"| {name} | {' | '.join(map(str, cells))} |")


if __name__ == "__main__":
    main()
