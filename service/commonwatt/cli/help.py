"""Keep flags plain in `--help`, where Typer would show `<bool>` as if they took a value."""

from typing import Any

from typer.core import TyperGroup, TyperOption


class PlainFlagsGroup(TyperGroup):
    """Every command is reached through it, so those of plug-ins need nothing of their own."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_flag_types(self.get_params(ctx))
        super().format_help(ctx, formatter)

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        if command := super().get_command(ctx, cmd_name):
            _hide_flag_types(command.get_params(ctx))
        return command


def _hide_flag_types(parameters: list[Any]) -> None:
    for parameter in parameters:
        if isinstance(parameter, TyperOption) and parameter.is_flag:
            parameter.metavar = ""
