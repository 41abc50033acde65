"""Runs a history through a calibration."""

import datetime as dt
import time
from collections.abc import Callable, Mapping
from pathlib import Path

from riskcore import Settings
from riskcore.calibration import Calibrator, Goal
from riskcore.outputs import RejectReason
from streams.drivers.replay import check_traded
from streams.errors import InputError
from streams.inputs.files import Inputs
from streams.inputs.files.timeline import history
from streams.reports.calibration import OUTPUTS, calibration_findings
from streams.reports.findings import Findings, write_findings
from streams.reports.folder import staged
from streams.reports.rejects import RejectTally


def calibrate(
    inputs: Inputs,
    changes: Mapping[str, object],
    goal: Goal,
    out: Path,
    note: Callable[[str], None],
    progress: Callable[[int, int], None],
) -> Findings:
    """Calibrates the margin on the files' history, and returns the findings.

    It writes `OUTPUTS` into `out`, or raises and leaves none of them there. `changes` are the user's settings.
    """
    with staged(out, OUTPUTS, inputs.paths) as stage:
        settings = Settings().changed(changes)
        started = time.time()
        rejects = RejectTally()
        calibrator = Calibrator(settings, goal)
        past = history(inputs, settings.timezone, note)
        for batch in past:
            if (method := calibrator.engine.settings.margin_method) != "margin_a":
                raise InputError(
                    f"margin_method is {method}, and only margin_a has a scale; `crowdix compare` backtests it"
                )
            if calibrator.engine.settings.margin_rule == "full_smoothing":
                raise InputError("margin_rule is full_smoothing, a flat rate that no margin_scale changes")
            rejects.add(calibrator.apply(batch.events, batch.origin, started))
            progress(calibrator.engine.seq, past.total)
        check_traded(figures := calibrator.engine.figures(), rejects)
        if goal.until != dt.date.max and goal.until >= (last := calibrator.engine.calendar.last_close):
            note(f"--until {goal.until} holds nothing out: the last close is of {last}")
        if (result := calibrator.result()).dates and not result.fitted:
            raise InputError(
                f"--until {goal.until} leaves nothing to choose on: the first close is of {result.dates[0]}"
            )
        notices = [line for reason, line in rejects.lines().items() if reason is not RejectReason.DUPLICATE]
        if missing := figures.risk.missing_prices:
            notices.append(f"The figures at the end are incomplete: they lack {', '.join(missing)}.")
        write_findings(findings := calibration_findings(result, changes, notices), stage, ())
    return findings
