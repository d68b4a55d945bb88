"""`copyhound plan`."""

import math
import re
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from copyhound.cli.output import JsonFlag, note, report
from copyhound.cli.records import buffered_output_file

if TYPE_CHECKING:
    from matcher.theory.planning import Plan

app = typer.Typer()


def _number(text: str) -> Decimal:
    """Parse a number written like 1,000,000 or 1e-6 or 2^30 or 30%."""
    plain = re.sub(r"[_\s]", "", text)
    if re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", plain):
        plain = plain.replace(",", "")
    if power := re.fullmatch(r"(2|10)(?:\^|\*\*)(-?\d{1,3})", plain):
        return Decimal(power[1]) ** int(power[2])
    if not re.fullmatch(r"-?(\d{1,30}\.?\d{0,60}|\.\d{1,60})([eE][+-]?\d{1,3})?%?", plain):
        raise typer.BadParameter(f"{text[:40]!r} is not a number. Write it like 1000000, 2^30, 1e-6, 0.3 or 30%.")
    return Decimal(plain[:-1]) / 100 if plain.endswith("%") else Decimal(plain)


def count(text: str) -> int:
    if (number := _number(text)) != int(number) or re.fullmatch(r"\d+\.\d{3}", text):
        raise typer.BadParameter(f"{text[:40]!r} is not a whole number. Write it like 1000000, 1e6 or 2^30.")
    return int(number)


def probability(text: str) -> float:
    return float(_number(str(text)))


@app.command()
def plan(
    works: Annotated[int, typer.Option(parser=count, metavar="N", help="How many works are searched.")],
    false_alarm: Annotated[
        float, typer.Option(parser=probability, metavar="E", help="The share of unrelated pictures that may match.")
    ] = 1e-6,
    flip_rate: Annotated[
        float, typer.Option(parser=probability, metavar="P", help="The share of a hash's bits that an edit changes.")
    ] = 0.1,
    bits: Annotated[int | None, typer.Option(help="The length to examine. By default, one that detects 99%.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE.svg", help="Draw the ROC curve.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """How long must a hash be, and where does its threshold go? The model is of independent, balanced bits."""
    from matcher.theory.planning import make_plan

    if plot and plot.suffix.lower() != ".svg":
        raise typer.BadParameter("The plot is drawn as SVG. Give a name that ends in .svg.", param_hint="--plot")
    made = make_plan(works, false_alarm, flip_rate, bits)
    if plot:
        with buffered_output_file(plot) as file:
            file.write(_chart(made).encode())
        note(f"Wrote {plot}.")
    report(made.public(), as_json, _in_words(made))


def _in_words(plan: "Plan") -> str:
    from matcher.theory.detection import MAX_BITS

    chances, game = {name: _chance(log) for name, log in plan.log10_probabilities.items()}, plan.equilibrium
    enough = f"{plan.bits_for_99_percent:,}" if plan.bits_for_99_percent else f"more than {MAX_BITS:,}"
    threshold = f"{plan.threshold:,} bits" if plan.threshold >= 0 else "none: even equal hashes exceed the budget"
    return f"""\
{plan.works:,} works, false alarms at most {plan.false_alarm:g}, flip rate {plan.flip_rate:g}
  Least length (Theorem 1)   {plan.min_bits:,} bits
  To detect 99% of copies    {enough} bits

With {plan.bits:,} bits
  Neyman-Pearson threshold   {threshold}
  False alarm                {chances["false_alarm"]}
  Detection                  {chances["detection"]}
  Miss                       {chances["miss"]}
  Identification             {chances["identification"]}
  Misclassification          {chances["misclassification"]}
  Highest flip rate resisted {"none" if plan.max_flip_rate is None else f"{plan.max_flip_rate:.3f}"}

Equilibrium: balanced bits, against an adversary whose distortion cost is {game["distortion_cost"]:.3g}
  Evidence left in each bit  {game["designer_payoff"]:.3g} bits"""


def _chance(log10: float | None) -> str:
    return "0" if log10 is None else f"{10**log10:.6g}" if log10 > -4 else f"{Decimal(10) ** Decimal(log10):.2e}"


def _chart(plan: "Plan") -> str:
    import numpy as np

    from matcher.evaluation.charts import roc_chart
    from matcher.theory.detection import MAX_BITS, operating_curve

    curves, marks = {}, {}
    for bits in dict.fromkeys(min(each, MAX_BITS) for each in (plan.bits, plan.min_bits, max(1, plan.min_bits // 2))):
        curve = operating_curve(bits, plan.works, plan.flip_rate)
        points = list(zip(curve.log_false_alarm / math.log(10), np.exp(curve.log_identification), strict=True))
        curves[name := f"{bits:,} bits"] = points
        if bits == plan.bits and plan.threshold >= 0:
            marks[name] = points[plan.threshold]
    decades = max(6, math.ceil(-2 * math.log10(plan.false_alarm)))
    return roc_chart(f"{plan.works:,} works, flip rate {plan.flip_rate:g}", curves, marks, decades)
