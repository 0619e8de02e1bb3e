"""The `histgof` command."""

from __future__ import annotations

import signal
import threading
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

import click

from histgof.cli.terminal import Exit, drop_unwritable_output, flag, flags_of, in_flags, say, warn
from histgof.display.text import printable
from histgof.errors import HistgofError
from histgof.notes import message_of

# Command X is the function X of the module cli/X.py. It is imported on use, to keep --help fast.
_COMMANDS = {
    "gof": "Test histograms in a file against an expectation or samples.",
    "compare": "Compare the histograms of two files.",
    "fit": "Fit a curve to histograms in a file.",
    "model": "Test a Combine datacard or a pyhf workspace against its data.",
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


@contextmanager
def _reporting_failures(spell: Callable[[str], str] = flag) -> Iterator[None]:
    """Explain a failure, and exit with status 2, since click's usual 1 means rejected here."""
    try:
        yield
    except (click.exceptions.Exit, click.exceptions.NoArgsIsHelpError):
        raise
    except click.ClickException as error:
        vars(error)["message"] = printable(error.message)  # it may quote what the user typed
        raise
    except HistgofError as error:
        say(f"Error: {in_flags(message_of(error), spell)}")
    except OSError as error:
        drop_unwritable_output()
        if isinstance(error, BrokenPipeError):  # as in: histgof --help | head -1
            raise click.exceptions.Exit(Exit.PASSED) from None
        say(f"Error: {error}")
    except MemoryError:
        say("Error: There is not enough memory. Select fewer objects, or use wider bins.")
    except KeyboardInterrupt:
        say("Interrupted.")
        raise click.exceptions.Exit(Exit.INTERRUPTED) from None
    except Exception:  # noqa: BLE001
        traceback.print_exc()
        say("This is a fault in histgof. Please report it, with the lines above.")
    else:
        return
    raise click.exceptions.Exit(Exit.FAILED)


def _warn_of_repeated_options(command: click.Command, ctx: click.Context, args: list[str]) -> None:
    """The last value wins, so that a wrapper script can set defaults. Click would not say so."""
    ctx.resilient_parsing = True  # other mistakes are reported when the command itself parses
    values, _, given = command.make_parser(ctx).parse_args(list(args))
    for option, times in Counter(given).items():
        if times == 1 or not isinstance(option, click.Option) or option.multiple:
            continue
        name, last = option.opts[0], values.get(str(option.name))
        if name == "--expected":  # two of them look like a sum
            remedy = "Give it once, or use --sample for each part of a sum."
            raise click.UsageError(f"--expected is given {times} times. {remedy}", ctx)
        if not option.is_flag:
            warn(f"{name} is given {times} times. The last one is used: {last}.")
        elif option.secondary_opts and {name, *option.secondary_opts} <= set(args):
            opposite = option.secondary_opts[0]
            used = name if last else opposite
            warn(f"Both {name} and {opposite} are given. The last one is used: {used}.")


class _Commands(click.Group):
    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, rest = super().resolve_command(ctx, args)
        if command and not ctx.resilient_parsing:
            _warn_of_repeated_options(command, click.Context(command, ctx, name), rest)
        return name, command, rest

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with _reporting_failures():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        def spell(argument: str) -> str:
            return flags_of(self.get_command(ctx, ctx.invoked_subcommand or "") or self)(argument)

        with _reporting_failures(spell), _termination_as_interrupt():
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    # Placeholders, so that click can suggest the nearest name for a misspelt command.
    commands=[click.Command(name) for name in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="histgof", prog_name="histgof")
def main() -> None:
    """Goodness-of-fit tests for weighted histograms.

    \b
      histgof gof run.root:mass --expected 'norm(91, 2.5)'
      histgof compare reference.root new.root --html report.html

    Use gof if the expectation is exact or a sum of simulated samples, and compare if both sides
    are histograms with errors. Each picks a suitable method by default.
    """  # noqa: D301
