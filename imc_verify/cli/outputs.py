"""The files that `check` writes, which hold what was done when the run ends."""

from __future__ import annotations

from argparse import Namespace
from dataclasses import replace

from imc_verify.cli.inputs import check_destinations
from imc_verify.errors import InputError
from imc_verify.errors.refusals import Refusal
from imc_verify.language.program import NO_MODEL
from imc_verify.output.terminal import Terminal
from imc_verify.results.result import without_vectors
from imc_verify.runs.constants import Grid
from imc_verify.runs.failures import Status, explained, status_of
from imc_verify.runs.session import Answer, Job


class Outputs:
    """Checks the destinations first, collects answers, and saves them at the end."""

    def __init__(self, options: Namespace, job: Job, grid: Grid, terminal: Terminal) -> None:
        self._options, self._grid, self._terminal = options, grid, terminal
        self._answers: list[Answer] = []
        self.status = Status.ANSWERED
        savers = (
            (options.csv, self._save_table),
            (options.witness, self._save_witnesses),
            (options.certificate, self._save_certificate),
            (options.plot, self._save_plot),
        )
        self._savers = [(path, save) for path, save in savers if path is not None]
        inputs = filter(None, (options.model, options.properties, options.policy))
        check_destinations([path for path, _ in self._savers], inputs)
        if options.certificate is not None and grid.swept:
            raise Refusal.CERTIFICATE_SWEEP.error(case=f"over {grid.swept[0]}")
        if options.plot is not None:
            from imc_verify.output.plot import prepare_plot

            has_multi = any(asked.text.startswith("multi") for asked in job.parse(NO_MODEL, {}))
            is_single = options.all_states or options.sensitivity or has_multi
            prepare_plot(options.plot, grid, is_single=is_single)

    def keep(self, answer: Answer) -> Answer:
        """Remember what the files need of an answer, and return it."""
        if self._savers:
            options, result = self._options, answer.result
            lists_states = options.all_states and options.csv is not None
            is_mapped = options.plot is not None and not self._grid.swept
            if result is not None and not (lists_states or is_mapped):
                result = without_vectors(result)
            states = answer.states if lists_states or options.witness is not None else None
            self._answers.append(replace(answer, result=result, states=states))
        return answer

    def save(self) -> None:
        """Write each file. A run without any result leaves earlier files as they are."""
        answers = self._answers.copy()
        has_result = any(answer.result is not None for answer in answers)
        for path, save in self._savers if has_result else ():
            try:
                save(path, answers)
            except Exception as exception:
                error = explained(exception)
                self._terminal.error(error)
                self.status = status_of(error)

    def _save_table(self, path: str, answers: list[Answer]) -> None:
        from imc_verify.output.spreadsheet import save_answers

        save_answers(path, answers, all_states=self._options.all_states)

    def _save_witnesses(self, path: str, answers: list[Answer]) -> None:
        from imc_verify.output.witness_file import save_witnesses

        if not save_witnesses(path, answers):
            raise InputError(f"{path} is not written, because no property has a witness")

    def _save_certificate(self, path: str, answers: list[Answer]) -> None:
        from imc_verify.certificates.writing import save_certificates

        results = (answer.result for answer in answers if answer.result is not None)
        if certificates := [result.certificate for result in results if result.certificate]:
            save_certificates(path, certificates)
        else:  # Each answer has said why, and has the exit status for that.
            self._terminal.warn(f"{path} is not written, because no property has a certificate")

    def _save_plot(self, path: str, answers: list[Answer]) -> None:
        from imc_verify.output.plot import save_plot

        save_plot(path, answers, self._grid)
