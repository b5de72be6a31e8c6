"""Run the benchmarks, and print each one's table. A module lists its own in ``SECTIONS``."""

import compileall
import re
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules

import click
from threadpoolctl import threadpool_limits

from .harness import DOCS, ROOT, THREADS, Settings, cpu, hardware

SECTIONS = {
    name: section
    for module in iter_modules([str(Path(__file__).parent)])
    if module.name != "__main__"
    for name, section in getattr(import_module(f".{module.name}", __package__), "SECTIONS", {}).items()
}


@click.command()
@click.argument("sections", nargs=-1, type=click.Choice(list(SECTIONS)))
@click.option("--full", is_flag=True, help="The documented sizes: over an hour, and 15 GB of disk.")
@click.option("--write-docs", is_flag=True, help="With --full: put the tables and plots into docs/.")
def main(sections: tuple[str, ...], full: bool, write_docs: bool) -> None:
    """Time the contenders in turn, and check their results. Keep the machine otherwise idle."""
    if write_docs and not full:
        raise click.UsageError("The docs hold the figures of --full.")
    compileall.compile_dir(ROOT / "mi_omics", quiet=1)  # as installing does, or each process would be timed doing it
    settings = Settings(full, write_docs)
    # Sections that are run alone must not put their CPU's name on the others' figures.
    publish("hardware", hardware(), write_docs and not sections)
    is_other_cpu = write_docs and cpu() not in (DOCS / "performance.md").read_text().partition("<!-- /hardware")[0]
    footnote = f"\n\nMeasured on another CPU: {cpu()}." if is_other_cpu else ""
    with threadpool_limits(THREADS):
        for name in sections or SECTIONS:
            text = SECTIONS[name](settings)
            publish(name, text + footnote * bool(re.search(r"\d m?s\b", text)), write_docs)  # only times depend on it


def publish(name: str, text: str, write_docs: bool) -> None:
    print(f"\n## {name}\n\n{text}", flush=True)
    for page in DOCS.glob("*.md") if write_docs else ():
        marked = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", re.DOTALL)
        page.write_text(marked.sub(lambda _: f"\n{text}\n\n", page.read_text()))


main()
