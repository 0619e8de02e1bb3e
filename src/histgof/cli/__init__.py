"""The `histgof` command."""

from __future__ import annotations

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click

from histgof.cli.compare import compare
from histgof.cli.fit import fit
from histgof.cli.gof import gof
from histgof.cli.show import show
from histgof.cli.study import study
from histgof.cli.terminal import Exit, say
from histgof.errors import HistgofError


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Batch systems stop a job with SIGTERM, which would leave the draft of a file behind."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
            restore.callback(signal.signal, signal.SIGTERM, previous)
        yield


class _Commands(click.Group):
    """Keeps failures from ending with status 1, which click and Python use and means rejected."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with _termination_as_interrupt():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except HistgofError as error:
            say(f"Error: {error}")
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(Exit.INTERRUPTED)
        except Exception:  # noqa: BLE001
            traceback.print_exc()
            say("This is a fault in histgof. Please report it, with the lines above.")
        raise click.exceptions.Exit(Exit.FAILED)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="histgof", prog_name="histgof")
def main() -> None:
    """Goodness-of-fit tests for weighted histograms."""


main.add_command(gof)
main.add_command(compare)
main.add_command(fit)
main.add_command(show)
main.add_command(study)
