"""The simulator's commands, which `commonwatt` finds through an entry point."""

import typer

from commonwatt_sim.cli import first_steps, members, replay, studies

app = typer.Typer()
app.add_typer(first_steps.app)
app.add_typer(replay.app)
app.add_typer(studies.app)
app.add_typer(members.app)
