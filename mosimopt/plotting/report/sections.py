"""The report's sections, in words for a reader who knows no optimization."""

from typing import Any

import numpy as np

from mosimopt.analysis.metamodel import Metamodel
from mosimopt.core.names import counted
from mosimopt.plotting.report import figures
from mosimopt.plotting.report.contents import Contents
from mosimopt.plotting.report.markup import Markup, table, tag
from mosimopt.results.bounds import output_bounds, output_estimates
from mosimopt.results.caveats import caveats
from mosimopt.results.result import Result
from mosimopt.results.summary import (
    aim,
    difference_cells,
    doubtful,
    ending,
    feasibility,
    percent,
    variable_cells,
)
from mosimopt.results.view import figures as numbers
from mosimopt.results.view import rounded
from mosimopt.statistics.intervals import USUAL_ALPHA

_MOST_RANKED, _MOST_OTHERS = 15, 12


class Sections:
    """Each method returns one section. ``plots`` gathers their figures, by the element's number."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.result = contents, contents.result
        self.schema = contents.result._schema
        self.plots: list[figures.Figure] = []

    def _plot(self, figure: figures.Figure, kind: str = "small") -> Markup:
        self.plots.append(figure)
        return tag("div", id=f"plot-{len(self.plots) - 1}", class_=f"plot {kind}")

    def question(self) -> Markup:
        """Say what was asked."""
        goals = [
            f"{n} as {'low' if s == 'min' else 'high'} as possible"
            for n, s in self.schema.objectives.items()
        ]
        limits = [f"{limit.output} {limit.words}" for limit in self.contents.limits]
        kept = f" On average, it must keep {_joined(limits)}." if limits else ""
        return tag(
            "p",
            f"A design is one choice of {counted(len(self.schema.space.variables), 'setting')}. "
            f"The study ran a simulation {counted(self.result.n_evals, 'time')}, to find a design "
            f"with {_joined(goals)}.{kept}",
            class_="lead",
        )

    def decision(self) -> Markup:
        decision, parts = self.contents.decision, []
        if decision is None:
            words = "No design has been decided on yet. The choices are below."
            parts = [tag("p", words if len(self.result.F) else "There is no design to use.")]
        elif not len(decision.F):
            parts = [tag("p", "No design can be recommended yet.", class_="verdict")]
        else:
            is_proved = decision._answer.is_decision
            words = "Use this design." if is_proved else "This design was chosen."
            columns = variable_cells(decision._schema.space, decision._answer.X)
            settings = [(name, cell or "not used") for name, (cell,) in columns]
            both = table(["setting", "value"], settings), self._outcomes(decision)
            parts = [tag("p", words, class_="verdict"), tag("div", *both, class_="pair")]
            if decision.difference is not None:
                parts.append(tag("p", _SIDE_BY_SIDE, class_="note"))
            if not is_proved and self.contents.limits:
                parts.append(tag("p", "Nothing proves yet that it keeps the limits."))
        if decision is not None and decision.guarantee is not None:
            parts.append(tag("p", decision.guarantee.statement, class_="note"))
        return _section("decision", "The decision", *parts)

    def _outcomes(self, decision: Result) -> Markup:
        schema, answer, difference = decision._schema, decision._answer, decision.difference
        (outputs,), (errors,), others = output_estimates(schema, answer)
        (low,), (high,) = output_bounds(schema, answer, USUAL_ALPHA)
        heads, rows = ["result", "expect", "likely range"], []
        for k, name in enumerate(schema.outputs):
            value, *ends = rounded([outputs[k], low[k], high[k]], errors[k])
            span = (
                "exact"
                if low[k] == high[k]
                else "unknown"
                if np.isnan(low[k])
                else " to ".join(ends)
            )
            rows.append([name, value, span])
            if difference is not None:
                rows[-1] += self._change(difference.iloc[k], k)
            elif (today := self.contents.baseline) is not None:
                rows[-1] += rounded([today[k]], errors[k])
        lines = [] if difference is None else list(difference.itertuples())[:_MOST_OTHERS]
        for k, line in enumerate(lines[len(rows) :], start=len(rows)):
            ((mean, se),) = others.get(line.output, [(np.nan, np.nan)])
            rows.append([line.output, *rounded([mean], se), "", *self._change(line, k)])
        if difference is not None or self.contents.baseline is not None:
            heads += ["today"] + ["change, measured side by side", ""] * (difference is not None)
        return table(heads, rows)

    def _change(self, line: Any, k: int) -> list[Any]:
        today, change, low, high = difference_cells(line)
        change = f"+{change}" if line.difference > 0 else change
        signs = [limit.sign for limit in self.schema.limits if limit.column == k]
        sign = self.schema.signs[k] if k < self.schema.n_obj else sum(signs)
        way = 1 if line.low > 0 else -1 if line.high < 0 else 0
        verdict = {1: "worse", -1: "better", 0: "higher" if way > 0 else "lower"}[int(way * sign)]
        if not way:
            verdict = "the same" if line.low == line.high else "no clear change"
        span = "" if line.low == line.high else f" ({low} to {high})"
        return [today, change + span, tag("span", verdict, class_=verdict.split()[0])]

    def front(self) -> Markup:
        if not len(self.result.F):
            return _section("front", "The choices", tag("p", _NOTHING))
        words = (
            "Each dot is one of the best designs found. None beats another in every goal, so going "
            "from one to the next is a trade-off."
            if self.schema.n_obj > 1
            else "Blue is the best design found, and grey are others that were tried."
        )
        if self.result._answer.evidence is not None and self.result.designs is None:
            words = "Each dot is a design that was measured afresh. A cross breaks a limit."
        how = (
            " Thin bars show the likely range, and dashed lines the limits. Point at a dot to see "
            "its design. Drag a box around some to keep only those in the table, and double-click "
            "to see all again."
        )
        menus = [
            tag("label", f"{role} ", tag("select", *self._options(role), id=f"axis-{i}"))
            for i, role in enumerate(("across", "up", "colour"))
        ]
        n, shown = len(self.result.F), len(self.contents.rows)
        cut = f"These are {shown:,} of the {n:,} solutions, evenly spread. " * (shown < n)
        return _section(
            "front",
            "The choices",
            tag("p", words + how),
            tag("p", *menus, class_="menus") if len(self.schema.outputs) > 2 else "",
            tag("div", id="front-plot", class_="plot large"),
            tag("p", cut, tag("span", id="count"), ". ± is one standard error.", class_="note"),
            self._solutions(),
        )

    def _options(self, role: str) -> list[Markup]:
        none = [tag("option", "none", value=-1)] * (role == "colour")
        return none + [tag("option", name, value=k) for k, name in enumerate(self.schema.outputs)]

    def _solutions(self) -> Markup:
        rows, schema = self.contents.rows, self.schema
        answer = self.result._answer.take(rows)
        outputs, errors, others = output_estimates(schema, answer)
        columns: list[tuple[Any, Any]] = [
            ("no.", rows if answer.indices is None else answer.indices)
        ]
        for k, name in enumerate(schema.outputs):
            head = Markup(tag("span", name) + tag("small", aim(schema, k)))
            columns.append((head, numbers(outputs[:, k], errors[:, k])))
        columns += variable_cells(schema.space, answer.X)
        columns += [(name, numbers(both[:, 0])) for name, both in others.items()][:_MOST_OTHERS]
        if answer.p_nondominated is not None:
            columns.append(
                ("chance that no other beats it", list(map(percent, answer.p_nondominated)))
            )
        if schema.limits:
            columns.append(("keeps the limits", feasibility(schema, answer)))
        heads, cells = zip(*columns, strict=True)
        return table(heads, zip(*cells, strict=True), id="solutions")

    def what_matters(self) -> Markup:
        model, parts = self.contents.model, []
        if model is None:
            parts.append(tag("p", f"This cannot be said. {self.contents.why_no_model}"))
        else:
            parts += self._shares(model)
            rows = figures.effects(self.contents, model)
            centre = "a balanced one" if len(self.result.F) else "the nearest to keeping the limits"
            centre = centre if self.contents.decided is None else "the decision"
            words = (
                f"The ring is one design, {centre}. Each curve changes one of its settings and "
                "keeps the others. The shade is the likely range. Gaps are against the rules."
            )
            parts += [tag("h3", "What if one setting changes?"), tag("p", words)] * bool(rows)
            parts += [tag("div", *map(self._plot, row), class_="panels") for row in rows]
        if len(self.contents.rows) > 2:
            words = (
                "Each dot is one of the best designs. A setting that stays level is best left "
                "there. One that rises or falls is how a goal is traded for another."
            )
            panels = map(self._plot, figures.along_front(self.contents))
            parts += [tag("h3", "What the best designs have in common"), tag("p", words)]
            parts.append(tag("div", *panels, class_="panels"))
        return _section("matters", "What matters", *parts)

    def _shares(self, model: Metamodel) -> list[Markup]:
        shares = model.importances_
        order = np.argsort(-shares.fillna(0).max(axis=1).to_numpy(), kind="stable")[:_MOST_RANKED]
        rows = [[shares.index[i], *map(_bar, shares.iloc[i])] for i in order]
        cut = f" These are the {len(order)} strongest of {len(shares)}." * (
            len(order) < len(shares)
        )
        words = (
            "A bar shows how much of the variation in a result involves that setting. Settings "
            "that act together each count, so a column can pass 100%."
        )
        return [
            tag("p", words + cut),
            table(["setting", *shares.columns], rows, id="shares"),
            tag("p", model.region_, class_="note"),
        ]

    def progress(self) -> Markup:
        hint, parts = self.result._hint(), []
        if len(self.result.history) > 1 and len(self.result.F):
            words = (
                "The line shows how far the answer at each moment was behind the final one. If it "
                "was low long before the end, the search had settled."
                if self.schema.n_obj > 1
                else "The line shows the best value that was known at each moment."
            )
            parts = [tag("p", words), self._plot(figures.progress(self.contents), "medium")]
        words = hint or "There is no hint for this kind of run."
        words = words.replace("The front", "The answer").replace("front's range", "range")
        return _section("progress", "Would more simulation help?", tag("p", words), *parts)

    def trust(self) -> Markup:
        result, model = self.result, self.contents.model
        is_usual = result.stop_reason in ("max_evals", "max_iter", "max_time")
        end = "It ran for as long as was planned." if is_usual else ending(result.stop_reason)
        said = [
            "Every figure is an average over the simulation's chance events. A single day or run "
            "can be well off it. The figures are only as true as the simulation.",
            f"The search made {counted(result.n_evals, 'simulator call')}, of which "
            f"{result.n_failed:,} failed. {end}",
            "A likely range is meant to hold the true average 19 times in 20.",
            *result._answer.notes,
            *caveats(self.schema, result._answer),
        ]
        if n_in_doubt := doubtful(self.schema, result._answer).sum():
            said.append(f"{n_in_doubt} of the designs are too close to a limit to be sure of it.")
        if result.guarantee is not None and result is not self.contents.decision:
            said.append(result.guarantee.statement)
        if (
            (decision := self.contents.decision) is not None
            and decision._answer.is_decision
            and len(decision.F)
        ):
            said.append(f"The decision was checked by {counted(decision.n_evals, 'further call')}.")
            said += caveats(decision._schema, decision._answer)
        parts = [tag("ul", *(tag("li", line) for line in dict.fromkeys(said)))]
        if model is not None:
            words = (
                "What matters, and the curves, come from a statistical model of the simulation. It "
                "was tested on each design with that design's own runs hidden:"
            )
            heads = ["result", "variation explained", "usual miss", "scatter of one run"]
            rows = [
                [
                    name,
                    percent(a.explained),
                    f"{a.error:.2g}",
                    f"{a.noise:.2g}",
                ]
                for name, a in model.accuracy_.iterrows()
            ]
            parts += [tag("p", words), table(heads, rows)]
        return _section("trust", "How far to trust this", *parts)


_SIDE_BY_SIDE = (
    "Today and the change come from further runs of both designs under the same chance events, so "
    "they need not add up to what to expect."
)
_NOTHING = "The search found no design that keeps the limits."


def _section(name: str, title: str, *parts: Any) -> Markup:
    return tag("section", tag("h2", title), *parts, id=name)


def _joined(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 1 else parts)


def _bar(share: float) -> Markup:
    if np.isnan(share):
        return tag("span", "cannot tell", class_="note")
    return tag("span", tag("i", style=f"width:{80 * share:.0f}px"), f"{share:.0%}", class_="bar")
