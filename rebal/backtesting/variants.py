"""The same backtest with one row or setting changed, and running several of them side by side."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from datetime import date
from math import isfinite, nan

from rebal.backtesting.simulation import Simulation, Trajectory
from rebal.backtesting.timeline import FREQUENCIES, Timeline
from rebal.book.load.build import Tables
from rebal.book.model import Bound, Rule
from rebal.book.schema.setting_parser import (
    SETTING_NAMES,
    guides_reading,
    is_path,
    lay_over,
    read_overrides,
    setting_spec,
)
from rebal.book.settings import Settings
from rebal.findings import BookError, Finding, name_key, suggestion
from rebal.tables.finding_log import FindingLog

AS_WRITTEN = "as written"
# A backtest sets these itself.
_FIXED = ("as_of", "reprice", "costs_from_cash")


@dataclass(frozen=True)
class Variant:
    """One backtest, whole. It can be sent to a worker, and needs no disk there."""

    name: str
    tables: Tables
    timeline: Timeline
    changed_rules: Mapping[str, Rule] = field(default_factory=dict)
    strict: bool = False

    def simulate(self, tell: Callable[[int, int, date], None]) -> Trajectory:
        try:
            return Simulation(self.tables, self.timeline, self.changed_rules, strict=self.strict).run(tell)
        except BookError as error:
            if self.name == AS_WRITTEN:
                raise
            raise BookError(replace(one, message=f"{self.name}: {one.message}") for one in error.findings) from None

    def perform(self, solving: Callable[[float], None]) -> Trajectory | Exception:
        """In a worker. Each date has the time that one run would have."""
        seconds = lay_over(Settings(), self.tables.options).time_limit * max(self.tables.account_count, 1)
        try:
            return self.simulate(lambda *_: solving(seconds))
        except BookError as error:
            return error
        except Exception as error:  # whatever it holds may not survive pickling
            return RuntimeError(f"{type(error).__name__}: {error}")


def variants_of(
    base: Variant, rules: Sequence[Rule], vary: str | None, values: Sequence[str], without: Sequence[str]
) -> list[Variant]:
    """The book as it is written comes first. Raises `BookError` for a row, setting or value that will not do."""
    if bool(vary) != bool(values):
        raise BookError([Finding("--vary and --values go together: --vary risk_aversion --values 1,10,100.")])
    variants = [base, *(_varied(base, rules, vary, value) for value in dict.fromkeys(values) if vary)]
    for row in dict.fromkeys(without):
        rule = _row(rules, row, "--without")
        variants.append(replace(base, name=f"without {row}", changed_rules={row: replace(rule, enabled=False)}))
    return variants


def _row(rules: Sequence[Rule], row: str, option: str, others: Sequence[str] = ()) -> Rule:
    enabled = {rule.id: rule for rule in rules if rule.enabled}
    if row not in enabled:
        what = "enabled row or setting" if others else "enabled row"
        raise BookError([Finding(f"{option}: there is no {what} '{row}'.{suggestion(row, [*enabled, *others])}")])
    return enabled[row]


def _varied(base: Variant, rules: Sequence[Rule], vary: str, value: str) -> Variant:
    base, key = replace(base, name=f"{vary} = {value}"), name_key(vary)
    if any(rule.id == vary for rule in rules) or not (setting_spec(key) or key == "every"):
        rule = _row(rules, vary, "--vary", (*SETTING_NAMES, "every"))
        return replace(base, changed_rules={rule.id: _with_bound(rule, value)})
    if key == "every":
        return replace(base, timeline=replace(base.timeline, every=frequency(value)))
    log = FindingLog()
    given = read_overrides({vary: value}, log, base.tables.options)
    log.raise_errors()
    if key in _FIXED or guides_reading(key) or is_path(key, given[key]):
        raise BookError([Finding(f"--vary: every variant has the same tables and dates, so {vary} cannot be {value}.")])
    return replace(base, tables=replace(base.tables, options=base.tables.options | given))


def frequency(text: str) -> str:
    if name_key(text) not in FREQUENCIES:
        raise BookError([Finding(f"--every: '{text}' is no period.{suggestion(text, FREQUENCIES)}")])
    return name_key(text)


def _with_bound(rule: Rule, text: str) -> Rule:
    """The upper bound if there is one, else the lower. A target stays a target, and a band around 0 a band."""
    lower, upper = rule.lower, rule.upper
    bound: Bound | None = upper or lower
    if bound is None:
        raise BookError([Finding(f"--vary: row {rule.id} has no lower_weight or upper_weight. Try --without.")])
    typed = replace(bound, value=nan)
    with suppress(ValueError):
        typed = replace(bound, value=float(text.removesuffix("%").removeprefix("x")))
    if not isfinite(typed.value):
        raise BookError([Finding(f"--values: '{text}' is not a number. Write it as in the sheet: 5 is 5%.")])
    if upper is None:
        return replace(rule, lower=typed)
    if lower is not None and abs(lower.value) == abs(upper.value):
        lower = replace(lower, value=typed.value if lower.value == upper.value else -typed.value)
    if lower is not None and lower.value > typed.value:
        raise BookError([Finding(f"--values: {text} is below the lower_weight of row {rule.id}, {lower.value:g}.")])
    return replace(rule, lower=lower, upper=typed)


def simulated(
    variants: Sequence[Variant], workers: int | None, scheduler: str | None, progress: Callable[[str], None]
) -> Iterator[Trajectory]:
    """In the variants' order. Several go to the batch's workers, or to its cluster."""
    if scheduler is None and (len(variants) == 1 or workers == 1):
        for number, variant in enumerate(variants):

            def tell(done: int, steps: int, day: date, before: int = number) -> None:
                progress(_bar((before + done / steps) / len(variants), str(day)))

            yield variant.simulate(tell)
        return
    from rebal.batch.dispatch import start_pool
    from rebal.batch.jobs import Job, Lost, Performed
    from rebal.batch.request import BatchError, BatchRequest

    book = variants[0].tables.path
    request = BatchRequest(book, book / f"backtest-{uuid.uuid4().hex}", workers=workers, scheduler=scheduler)
    with closing(start_pool(request, None, request.out)) as pool:
        futures = [pool.submit(Job(book, one.name, None, request.out, task=one.perform)) for one in variants]
        while running := wait(futures, timeout=1).not_done:
            pool.check()
            done = len(futures) - len(running)
            progress(_bar(done / len(futures), f"{done} of {len(futures)} variants"))
        for variant, reply in zip(variants, (future.result() for future in futures), strict=True):
            if isinstance(reply, Lost):
                raise BatchError(f"{variant.name}: {reply.reason}")
            assert isinstance(reply, Performed)
            if isinstance(reply.result, Exception):
                raise reply.result
            assert isinstance(reply.result, Trajectory)
            yield reply.result


def _bar(share: float, words: str, width: int = 30) -> str:
    return f"[{'#' * round(share * width):<{width}}] {share:.0%}  {words}"
