"""Fits the judge and writes matcher/verification/judge.json.

    python -m benchmarks.matching.judge PHOTOS... --version N --cache DIR

Each folder of photographs is drawn from equally often, so name one twice to draw from it more. The cache holds the
pairs (*.pairs) and what was measured of them (*.measures): delete whichever a change of code has outdated.
"""

import argparse
import json
import re
from pathlib import Path

from benchmarks.matching.judge.fitting import fit_judge
from benchmarks.matching.judge.pairs import measured_pairs
from matcher.verification.judgement import JUDGE_FILE, Judge


def readable(judge: Judge) -> str:
    """JSON with each measure's points on one line."""
    text = json.dumps(judge.model_dump(), indent=2)
    return re.sub(r"\[\s+\[[-+e\d.,\s\[\]]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path, nargs="+", help="folders of JPEG photographs")
    parser.add_argument("--version", type=int, required=True, help="one more than the present judge's")
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--pairs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--credit", default="not stated", help="whose photographs they are, and on what terms")
    options = parser.parse_args()
    rows = measured_pairs(options.photos, options.seed, options.pairs, options.cache)
    judge, report = fit_judge(rows, options.version, {"photographs": options.credit, "seed": str(options.seed)})
    JUDGE_FILE.write_text(readable(judge))
    print(report)


if __name__ == "__main__":
    main()
