"""The group of commands, and how each way of ending becomes an exit status."""

import difflib
import io
import logging
import os
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from persp_bb.cli import status
from persp_bb.cli.session import Session

# The module of each command, imported when the command is asked for.
_COMMANDS = {
    "solve": "solve",
    "check": "check",
    "convert": "instances",
    "generate": "instances",
    "batch": "many",
    "scenarios": "many",
    "compile": "kernels",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"persp_bb.cli.{_COMMANDS[cmd_name]}"), cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*_COMMANDS, "--version", *ctx.help_option_names):
            close = difflib.get_close_matches(args[0], _COMMANDS, n=1, cutoff=0.75)
            if close and args[0].isalpha() and not os.path.exists(args[0]):
                ctx.fail(f"{args[0]!r} is neither a command nor a file; did you mean {close[0]!r}?")
            args = ["solve", *args]
        ctx.meta["command"] = args[0] if args else None
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            # `solve` has an incumbent to write, and so chooses for itself where it may be interrupted.
            if ctx.meta.get("command") == "solve":
                return super().invoke(ctx)
            with ctx.ensure_object(Session).interruptible():
                return super().invoke(ctx)
        except BrokenPipeError:
            # The reader has left, as `head` does. Without this, Python would complain again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            ctx.exit(status.BROKEN_PIPE)


def _show_version(context: click.Context, _option: click.Parameter, asked: bool) -> None:
    if not asked:
        return
    from importlib import metadata

    try:
        click.echo(f"persp-bb {metadata.version('persp-bb')}")
    except metadata.PackageNotFoundError:
        click.echo("persp-bb (run from its source, not installed)")
    context.exit()


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.option(
    "--version", is_flag=True, expose_value=False, callback=_show_version, help="Show the version and exit."
)
def program() -> None:
    """Solve unit commitment and other convex MIQPs with on/off variables.

    A first argument that is not a command means `solve`. To try it: persp-bb kazarlis10
    """


def run(arguments: Sequence[str], session: Session) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with _showing_warnings():
            return (
                program.main(list(arguments), "persp-bb", standalone_mode=False, obj=session) or status.SOLVED
            )
    except click.ClickException as error:
        error.show()
        return status.BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        click.echo("Interrupted.", err=True)
        return status.INTERRUPTED
    except Exception as error:
        return _report(error, arguments)


def _report(error: Exception, arguments: Sequence[str]) -> int:
    from ucmodels import InputError
    from ucmodels.formats.instances.tables.options import TableError

    if isinstance(error, InputError):
        message = error.message(["persp-bb", *arguments]) if isinstance(error, TableError) else error
        click.echo(f"Error: {message}", err=True)
        return status.BAD_INPUT
    if isinstance(error, MemoryError):
        click.echo("Error: out of memory", err=True)
    else:
        traceback.print_exception(error)
        click.echo(
            "This is a fault in persp-bb, not in your input. Please report it with the lines above.", err=True
        )
    return status.INTERNAL_ERROR


@contextmanager
def _showing_warnings() -> Iterator[None]:
    """Show what the readers had to assume about a file."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("Warning: %(message)s"))
    logging.getLogger("ucmodels").addHandler(handler)
    try:
        yield
    finally:
        logging.getLogger("ucmodels").removeHandler(handler)
