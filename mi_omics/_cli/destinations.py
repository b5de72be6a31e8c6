"""Where a command's results go. The names are checked before any work, and the files appear together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .._io.outputs import (
    EDGE_OUTPUTS,
    PICTURE_FORMATS,
    REPORT_FORMATS,
    STDOUT,
    TABLE_FORMATS,
    Outputs,
    check_writable,
    is_stream,
    output_format,
)
from .._utils.checks import check_number
from .._utils.messages import log, warn
from .reporting import as_flags

if TYPE_CHECKING:
    import pandas as pd

    from .._matrix.matrix import BinaryMatrix
    from .._network.network import Network
    from .._network.report.page import Origin
    from .._pipeline.job import Job
    from .._results.writers import CopyInput
    from .._utils.arrays import Array


@dataclass(frozen=True)
class Destinations:
    """The options that say which files a command writes."""

    output: str
    nodes: str | None = None
    modules: bool = False
    resolution: float | None = None
    plot: str | None = None
    plot_kind: str | None = None
    save_tree: str | None = None
    save_strata: str | None = None
    module_fdr: float | None = None
    report: str | None = None

    def check(self, inputs: Sequence[str | None], formats: Sequence[str] | None = EDGE_OUTPUTS) -> None:
        """``formats`` is None for a binary file of any name."""
        check_number("resolution", self.resolution, 0, float("inf"))
        check_number("module_fdr", self.module_fdr, 0, 1)
        for flag, value in (("--resolution", self.resolution), ("--module-fdr", self.module_fdr)):
            if value is not None and not self.modules:
                raise click.UsageError(f"{flag} has no effect without --modules.")
        if self.plot_kind and not self.plot:
            raise click.UsageError("--plot-kind has no effect without --plot FILE.")
        if formats is None and self.output == STDOUT:
            raise click.UsageError("This writes a binary file. Name it with -o.")
        if formats is None and self.output.lower().endswith(EDGE_OUTPUTS):
            raise click.UsageError(f"{self.output} would not hold what its name says. End it in .shard or .mipack.")
        taken = [Path(path).resolve() for path in inputs if path]
        tables = (self.nodes, TABLE_FORMATS), (self.save_strata, TABLE_FORMATS), (self.report, REPORT_FORMATS)
        for path, allowed in ((self.output, formats), *tables, (self.plot, PICTURE_FORMATS), (self.save_tree, None)):
            if path and allowed:
                output_format(path, allowed)
            if path and path != STDOUT and not is_stream(path):
                check_writable(path)
                if Path(path).resolve() in taken:
                    raise click.UsageError(
                        f"{path} is an input or another output, and would be lost. Choose a new name."
                    )
                taken.append(Path(path).resolve())

    def deliver(self, network: Network, copy_input: CopyInput | None = None) -> None:
        from .._network.network import write_report_of
        from .._network.summary import LEVEL, count_of_modules, summary
        from .._results.writers import write_network, write_nodes

        for line in summary(network):
            log.info("%s", line)
        if self.modules:
            level = LEVEL if self.module_fdr is None else self.module_fdr
            network.find_modules(resolution=1.0 if self.resolution is None else self.resolution, fdr=level)
            log.info("Found %s, from the positive edges with q <= %g.", count_of_modules(network), level)
        with Outputs() as outputs:
            if self.plot:
                self._draw(self.plot_kind or _suitable_plot(network), network, self.plot, outputs)
            if self.nodes:
                write_nodes(network, self.nodes, outputs)
            self._save_preparation(network, outputs)
            for path in self._reports:
                write_report_of(network, outputs.stage(path), _origin(), as_flags)
            if self.output not in self._reports:
                write_network(network, self.output, outputs, copy_input)
        self._announce(f"{len(network.edges):,} edges")

    def deliver_ranking(self, table: pd.DataFrame, matrix: BinaryMatrix) -> None:
        from .._io.frames import write_table
        from .._network.report.ranking import write_ranking_report
        from .._results.slots import record

        with Outputs() as outputs:
            if self.plot:
                self._draw("rank_features", table, self.plot, outputs)
            for path in self._reports:
                write_ranking_report(table, outputs.stage(path), _origin(), matrix, as_flags)
            if self.output not in self._reports:
                write_table(table, self.output, record(table.attrs["params"]), outputs)
        self._announce(f"{len(table):,} rows")

    @property
    def _reports(self) -> list[str]:
        is_report = output_format(self.output, EDGE_OUTPUTS) in REPORT_FORMATS
        return [path for path in (self.report, self.output if is_report else None) if path]

    def _announce(self, table: str) -> None:
        extras = {"nodes": self.nodes, "a plot": self.plot, "the tree": self.save_tree, "the strata": self.save_strata}
        extras["a report"] = self.report
        others = "".join(f", {what} to {path}" for what, path in extras.items() if path)
        log.info("Wrote %s to %s%s.", "a report" if self.output in self._reports else table, self.output_name, others)

    def deliver_matrix(self, values: Array, job: Job, copy_input: CopyInput | None) -> None:
        from .._results.writers import write_matrix

        strata = None if job.strata is None else job.strata.numbers
        with Outputs() as outputs:
            write_matrix(values, job.matrix, strata, job.parameters(), self.output, outputs, copy_input)
        log.info("Wrote the %s x %s matrix to %s.", *(f"{size:,}" for size in values.shape), self.output_name)

    @property
    def output_name(self) -> str:
        return "standard output" if self.output == STDOUT else self.output

    def _save_preparation(self, network: Network, outputs: Outputs) -> None:
        from .._io.frames import write_table
        from .._results.slots import record

        if self.save_tree:
            if network.tree is None:
                raise ValueError("No tree was used, so `save_tree` has nothing to write. Leave it out.")
            outputs.stage(self.save_tree).write_text(network.tree.rstrip() + "\n", encoding="utf-8")
        if self.save_strata:
            if (strata := network.strata) is None:
                raise ValueError("Nothing was conditioned on, so `save_strata` has nothing to write. Leave it out.")
            write_table(strata.reset_index(), self.save_strata, record(network.parameters), outputs)

    def _draw(self, kind: str, result: Network | pd.DataFrame, path: str, outputs: Outputs) -> None:
        import matplotlib

        matplotlib.use("agg")
        import matplotlib.pyplot as plt

        from .. import pl

        try:
            getattr(pl, kind)(result, show=False)
        except ValueError as error:  # the table is still worth having
            warn(f"{path} is blank. {error}")
            plt.figure(figsize=(4, 1)).text(0.5, 0.5, "Nothing to plot", ha="center", va="center")
        try:
            plt.savefig(
                outputs.stage(path), format=output_format(path, PICTURE_FORMATS)[1:], dpi=150, bbox_inches="tight"
            )
        finally:
            plt.close()


def _origin() -> Origin:
    from .._network.report.page import Origin

    return Origin(command=click.get_current_context().meta["command"])


def _suitable_plot(network: Network) -> str:
    from .._network.linkage import suits_linkage

    if "compare" in network.parameters:
        return "compare"
    return "linkage" if suits_linkage(network) else "network"
