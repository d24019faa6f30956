"""`imc-verify check`."""

from __future__ import annotations

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import ExitStack

from imc_verify.checking.settings import Settings
from imc_verify.cli import interrupts
from imc_verify.cli.inputs import single_model, storm_limit
from imc_verify.cli.outputs import Outputs
from imc_verify.errors import InputError, Location
from imc_verify.language.expression.tree import Source
from imc_verify.language.program import NO_MODEL
from imc_verify.output.json_report import JsonReport
from imc_verify.output.terminal import Terminal
from imc_verify.output.text_report import BlockReport, SweepReport, title, verdict_text
from imc_verify.results.verdicts import Verdict
from imc_verify.runs.constants import Grid, Setting, describe, parse_grid
from imc_verify.runs.failures import Status, gravest
from imc_verify.runs.loading import file_source, model_source, own_properties
from imc_verify.runs.session import Answer, Job
from imc_verify.runs.starting import started
from imc_verify.runs.summary import summarise, without_numbers
from imc_verify.support.text import clean


def run(options: Namespace, terminal: Terminal) -> Status:
    """Answer each property in each setting, and save what was asked for."""
    own = None
    if options.properties is None:
        is_picked, has_others = bool(options.name), bool(options.property)
        if own := own_properties(options.model, is_picked=is_picked, has_others=has_others):
            options.properties = options.model
    if options.name and options.properties is None:
        raise InputError("--name picks from a property file; name one after the model")
    if options.properties is None and not options.property:
        return _describe_model(options, terminal)
    grid, job = parse_grid(options.const, options.widen, options.param), _job(options, own)
    outputs, printer = Outputs(options, job, grid, terminal), _Printer(options, job, grid, terminal)
    statuses = set()
    with ExitStack() as stack:
        stack.enter_context(interrupts.finally_(outputs.save))
        rows = _rows(options, job, grid, stack)
        for number in range(1, grid.size + 1):
            if grid.size > 1:
                terminal.stage = f"setting {number:,} of {grid.size:,}"
            terminal.progress("working")
            for answer in printer.shown(map(outputs.keep, next(rows))):
                statuses.add(answer.status)
    return gravest([*statuses, outputs.status])


def _describe_model(options: Namespace, terminal: Terminal) -> Status:
    """Without a property, the model is still built, which shows its size and its mistakes."""
    model, setting = single_model(options, terminal)
    if not options.json:
        terminal.print(summarise(model).heading(options.model, setting))
    raise InputError("no property to check; name a property file, or add -p 'Pmin=? [ F ... ]'")


def _job(options: Namespace, own: Source | None) -> Job:
    if options.trace and options.method == "components":
        raise InputError("--trace shows the iterates of --method paper, not of --method components")
    if options.reachable and options.witness is None:
        raise InputError("--reachable limits the file of --witness; name one")
    settings = Settings.of(
        bool(options.param),
        precision=options.precision,
        exact=options.exact,
        all_states=options.all_states,
        method="paper" if options.trace else options.method or "components",
        witness=options.witness is not None,
        budget=options.budget,
        time_limit=options.time_limit,
        policy=_policy(options),
        certificate=options.certificate is not None,
        fair=options.fair,
        radius=options.radius,
        sensitivity=options.sensitivity,
        then=options.then,
        explain=options.explain,
    )
    extra = tuple(
        Source(f"<property {number}>" if len(options.property) > 1 else "<property>", clean(text))
        for number, text in enumerate(options.property, 1)
    )
    job = Job(
        model_path=options.model,
        model_text=model_source(options.model),
        properties=own or _property_file(options.properties),
        extra=extra,
        names=tuple(options.name),
        settings=settings,
        max_states=options.max_states,
        storm_limit=storm_limit(options),
        is_reachable=options.reachable,
        may_be_plotted=options.plot is not None and not (options.all_states or options.sensitivity),
    )
    if not job.parse(NO_MODEL, {}):
        raise InputError("there is no property here", Location(options.properties or extra[0].name))
    return job


def _policy(options: Namespace) -> object:
    if options.policy is None:
        return None
    from imc_verify.policies.files import read_policy

    return read_policy(options.policy)


def _property_file(path: str | None) -> Source:
    if path is None:
        return Source("<properties>", "")
    if not os.path.exists(path) and ("[" in path or "=" in path):
        hint = "a property needs -p" if "[" in path or "?" in path else "constants need --const"
        raise InputError(f"no such file; {hint} before it", Location(path))
    return file_source(path)


def _rows(options: Namespace, job: Job, grid: Grid, stack: ExitStack) -> Iterator[Iterable[Answer]]:
    """Return the answers of each setting, in order. `stack` ends what works on them."""
    rows, close = started(job, grid, jobs=options.jobs, cluster=options.cluster)
    stack.enter_context(interrupts.finally_(close))
    return rows


class _Printer:
    """Sends answers to the report that suits the options, and their messages to standard error."""

    def __init__(self, options: Namespace, job: Job, grid: Grid, terminal: Terminal) -> None:
        self._terminal, self._swept = terminal, grid.swept
        self._table: SweepReport | None = None
        self._report: JsonReport | BlockReport
        if options.json:
            self._report = JsonReport(terminal, all_states=options.all_states, trace=options.trace)
        else:
            self._report = BlockReport(terminal, job.model_path, job.settings, trace=options.trace)
            is_long = options.all_states or options.trace or options.sensitivity or options.explain
            if grid.swept and not (is_long or options.then):
                self._table = SweepReport(terminal, job.model_path, job.settings, grid)
        self._seen: set[str] = set()

    def shown(self, answers: Iterable[Answer]) -> Iterator[Answer]:
        """Show the answers of one setting, each as soon as the report allows, and pass them on."""
        if self._table is not None:
            answers = list(answers)
            self._table.show_row(answers)
        for answer in answers:
            for warning in answer.warnings:
                if self._is_new(without_numbers(warning) if self._swept else warning):
                    self._terminal.warn(warning)
            if self._table is None:
                self._report.show(answer)
            self._remark(answer)
            yield answer

    def _is_new(self, message: str) -> bool:
        is_new = message not in self._seen
        self._seen.add(message)
        return is_new

    def _remark(self, answer: Answer) -> None:
        terminal, result, check = self._terminal, answer.result, answer.cross_check
        swept: Setting = {name: answer.setting[name] for name in self._swept}
        where = f" (with {describe(swept)})" if swept else ""
        if (error := answer.error) and self._is_new(str(error)):
            terminal.error(type(error)(error.cause + where, error.location))
        about = title(answer) + where
        for note in result.notes if result is not None else ():
            terminal.warn(f"{title(answer)}: {note}", "note")
        if result is not None and result.shortfall:
            terminal.warn(f"{about}: {result.shortfall}", "precision not reached")
        is_in_block = self._table is None and isinstance(self._report, BlockReport)
        if check and check.verdict is not Verdict.AGREE and not is_in_block:
            terminal.warn(f"{about}: {verdict_text(check)}. {check.detail}")
