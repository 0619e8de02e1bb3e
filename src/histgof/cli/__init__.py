"""The `histgof` command."""

from __future__ import annotations

import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import click

from histgof.cli.terminal import Exit, say
from histgof.errors import HistgofError
from histgof.notes import message_of

# Command X is the function X of the module cli/X.py. It is imported on use, to keep --help fast.
_COMMANDS = {
    "gof": "Test histograms in a ROOT file against an expectation.",
    "compare": "Compare the histograms of two ROOT files.",
    "fit": "Fit a curve to histograms in a ROOT file.",
    "show": "Show the results stored in a ROOT file.",
    "study": "Repeat a published study, or the calibration.",
}


@contextmanager
def _termination_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM and SIGHUP like Ctrl-C, so that half-written files are removed."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in (s for s in signal.Signals if s.name in ("SIGTERM", "SIGHUP")):
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup stays in force
                    signal.signal(number, signal.default_int_handler)
                    restore.callback(signal.signal, number, signal.SIG_DFL)
        yield


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        """Run a command. A failure exits with status 2, since click's usual 1 means rejected."""
        try:
            with _termination_as_interrupt():
                return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (HistgofError, OSError) as error:
            from histgof.cli.wording import in_flags

            say(f"Error: {in_flags(message_of(error))}")
        except MemoryError:
            say("Error: There is not enough memory. Select fewer objects, or use wider bins.")
        except KeyboardInterrupt:
            say("Interrupted.")
            ctx.exit(Exit.INTERRUPTED)
        except Exception:  # noqa: BLE001
            traceback.print_exc()
            say("This is a fault in histgof. Please report it, with the lines above.")
        raise click.exceptions.Exit(Exit.FAILED)


@click.group(
    cls=_Commands,
    # Placeholders, so that click can suggest the nearest name for a misspelt command.
    commands=[click.Command(name) for name in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="histgof", prog_name="histgof")
def main() -> None:
    """Goodness-of-fit tests for weighted histograms."""
