"""How a run's risk was estimated, and whether the default `risk_aversion` has let it stray."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from rebal.book.dated_rates import LEFT_OUT
from rebal.book.model import Book
from rebal.book.settings import Settings
from rebal.engine.audited_result import AuditedResult
from rebal.measures.risk.volatility import Volatility

# A tracking error that passes 1% and rises by half a point is more than the owner of an index account expects.
_HIGH, _RISE = 0.01, 0.005
_SUGGESTED = 50  # a tracking error of 1% is then worth a gain of 1%: see docs/risk.md


def risk_notes(book: Book, answers: Sequence[AuditedResult], figures: Mapping[str, float | None]) -> Iterator[str]:
    after, before = figures.get("tracking_error"), figures.get("tracking_error_before")
    for name, model in book.risk_models.items():
        if model.origin.startswith("Estimated") and (name or figures.get("risk_before") is not None):
            method = model.origin.removeprefix("Estimated").partition(f". {LEFT_OUT}")[0]  # that has a note of its own
            yield f"Risk{f' model {name}' if name else ''} is estimated{method}."
    strays = after is not None and before is not None and after > max(_HIGH, before + _RISE)
    if strays and all(map(_harvests_unchecked, answers)):
        yield (
            f"The tracking error rises from {before:.2%} to {after:.2%}, because risk_aversion is only "
            f"{Settings.risk_aversion:g}, its default. For an account that should stay near its index, try "
            f"{_SUGGESTED}, or add a row that caps `risk` versus the benchmark."
        )


def _harvests_unchecked(answer: AuditedResult) -> bool:
    """Whether tax is weighed against risk at the default price, with no alphas and no row on risk."""
    plan = answer.plan
    if answer.solved is None or plan.objective.name != "utility" or not plan.objective.tax_weight:
        return False
    return not any(isinstance(limit.measure, Volatility) for limit in plan.limits) and all(
        (view.settings.risk_aversion, view.settings.factor_risk_aversion, view.settings.specific_risk_aversion)
        == (Settings.risk_aversion, None, None)
        and not view.has_alphas
        for view in plan.unit.first
    )
