"""The `compile` command."""

import time

import click


@click.command(name="compile", short_help="Compile every kernel now, so that no solve has to.")
def compile() -> None:
    """Compile every kernel into the cache now, as when building a container image."""
    from persp_bb.precompile import compile_everything

    began = time.perf_counter()
    count = compile_everything(lambda count: click.echo(f"Compiling {count} kernels...", err=True))
    click.echo(
        f"Compiled in {time.perf_counter() - began:.0f} s." if count else "Every kernel is compiled already."
    )
