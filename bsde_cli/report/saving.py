"""Saving a run's plot. Only the process that does so pays for importing matplotlib."""

from pathlib import Path

from bsde_cli.report.catalogue import Side

PLOTTING_MODULES = ("bsde_cli.report.run_plots", "matplotlib.backends.backend_agg")


def save_plot(name: str, sides: list[Side], directory: Path) -> None:
    from bsde_cli.report import figure, run_plots

    figure.save(run_plots.draw(name, sides), directory / "plots" / f"{name}.png")
