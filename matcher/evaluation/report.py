"""An evaluation as one HTML file that needs nothing else."""

import math
from collections.abc import Mapping, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from matcher.evaluation.charts import roc_chart
from matcher.evaluation.scoring import Score
from matcher.evaluation.trial import PIXELS, Trial

_SUITE_TITLES = {
    "web": "The web",
    "elmar": "ELMAR 2008",
    "varna": "Varna 2008",
    "stirmark": "Stirmark-like (Hsu and Lu)",
    "maharana": "Maharana 2016",
}


def render_report(trial: Trial, scores: Sequence[Score], skipped: Mapping[str, str]) -> bytes:
    """Return the HTML report. `skipped` gives the reason for each file that was left out."""
    templates = Environment(
        loader=PackageLoader("matcher.evaluation"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("report.html").render(
        trial=trial,
        scores=scores,
        skipped=skipped,
        suite_titles=_SUITE_TITLES,
        megapixels=PIXELS / 1e6,
        sample=scores[0].copies // sum(map(len, scores[0].recall_by_attack.values())),
        roc=Markup(_chart(scores)),
    )
    # A file's name need not be valid Unicode.
    return page.encode(errors="replace")


def _chart(scores: Sequence[Score]) -> str:
    def log(rate: float) -> float:
        return math.log10(rate) if rate else -math.inf

    curves = {each.method: [(log(rate), found) for rate, found in each.roc] for each in scores}
    for points in curves.values():
        # Loosening further finds nothing more.
        points.append((0.0, points[-1][1]))
    marks = {each.method: (log(each.false_matches / each.unrelated), each.recall) for each in scores}
    return roc_chart("All attacks together", curves, marks, decades=len(str(scores[0].unrelated)))
