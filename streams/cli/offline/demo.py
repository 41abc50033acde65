"""`crowdix demo`, which runs the engine and the board with no broker."""

import os
import sys
import threading
import webbrowser
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import click

from riskcore.settings import Settings
from streams.cli.common.help import command
from streams.cli.common.inputs import DERIVATIVES_WITH_FILES, derivatives_option, input_options
from streams.cli.common.options import POSITIVE, config_option, model_options, option
from streams.inputs.files import Inputs

if TYPE_CHECKING:
    from collections.abc import Iterator

    from streams.drivers.pacing import PacedBatch


@command(example="demo --speed 480")
@input_options
@option("--port", type=click.IntRange(0, 65_535), default=8460, help="Port of the board; 0 takes any free one.")
@option("--seconds", type=POSITIVE, help="Stop after this long.  [default: run until Ctrl-C]")
@option("--seed", type=click.IntRange(min=0), default=0, help="Seed of the simulated market.")
@derivatives_option
@option("--speed", type=POSITIVE, help="Market seconds to one of yours.  [default: 240]")
@option("--browser/--no-browser", default=True, help="Open the board, if there is a terminal and a display.")
@config_option
@model_options
def demo(
    inputs: Inputs,
    port: int,
    seconds: float | None,
    seed: int,
    derivatives: bool,
    speed: float | None,
    browser: bool,
    changes: dict[str, object],
) -> None:
    """Watch a simulated market, or your own files, on a live board. Needs no Kafka or Redis."""
    import asyncio

    from riskcore.engine import Engine, warm_up
    from streams.drivers.demo import Demo, until_stopped
    from streams.simulation.market import DEFAULT_SPEED
    from streams.sinks.monitor import Monitor

    settings, paced_batches, label = _source(inputs, seed, derivatives, changes)
    _note("starting the engine (the first run compiles its kernel, which takes longer)")
    warm_up()
    monitor = Monitor("main", label)
    show = Demo(Engine(settings), monitor)

    async def run() -> None:
        async with until_stopped() as stop_after, show.showing(port) as (board_url, redis_url):
            click.echo(f"Board  {board_url}\nRedis  {redis_url}\nPlaying {label}. Ctrl-C stops.")
            if browser and _has_screen():
                threading.Thread(target=webbrowser.open, args=[board_url], daemon=True).start()
            if seconds:
                stop_after(seconds)
            await show.play(paced_batches, speed or DEFAULT_SPEED)
            _note("the files have ended; the board keeps their last figures")
            await asyncio.Event().wait()

    asyncio.run(run())
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in monitor.rejects.most_common())
    _note(f"stopped after {monitor.events.total():,} events; rejected: {reasons or 'none'}")


def _source(
    inputs: Inputs, seed: int, derivatives: bool, changes: dict[str, object]
) -> "tuple[Settings, Iterator[PacedBatch], str]":
    """Returns the settings, the batches to play and the board's label: of the files, or else of a simulated market."""
    from streams.drivers.pacing import recorded_batches, simulated_batches
    from streams.inputs.files.timeline import history
    from streams.simulation.market import SimulatedMarket

    settings = Settings().changed(changes)
    if not inputs:
        market = SimulatedMarket(seed, settings=settings, derivatives=derivatives)
        return settings, simulated_batches(market), f"simulated market, seed {seed}"
    if derivatives:
        raise click.UsageError(DERIVATIVES_WITH_FILES)
    if not inputs.trades:
        raise click.UsageError("name the trade files too, or no file at all for the simulated market")
    recorded = history(inputs, settings.timezone, _note)
    settings = settings.changed({"assume_funded": not recorded.has_collateral} | changes)
    label = "recorded trades, collateral assumed" if settings.assume_funded else "recorded trades"
    return settings, recorded_batches(recorded, ZoneInfo(settings.timezone)), label


def _has_screen() -> bool:
    display = sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    return bool(display) and sys.stdout.isatty()


def _note(text: str) -> None:
    click.echo(f"crowdix: {text}", err=True)
