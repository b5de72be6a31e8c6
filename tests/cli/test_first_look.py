"""The help, the summary and the report of a command."""

import shlex

import pytest

from mi_omics._cli.main import cli as group
from tests.results.test_report import content

COMMANDS = [(), *((name,) for name in group.commands), *(("pack", name) for name in group.commands["pack"].commands)]


@pytest.mark.parametrize("command", COMMANDS, ids=" ".join)
def test_help_ends_with_an_example_that_parses(cli, command):
    heading, example = cli(*command, "--help").stdout.splitlines()[-2:]
    words = shlex.split(example)
    assert (heading.strip(), *words[: len(command) + 1]) == ("Example:", "mi-omics", *command)
    if command != ("pack",):  # which looks at the file
        assert cli(*words[1:], "--help").exit_code == 0


def test_help_hides_what_does_not_apply_and_it_still_works(cli, example_data):
    assert "--max-distance" in cli("vcf", "--help").stdout
    assert not {"--max-distance", "--min-overlap", "--save-tree"} & set(cli("text", "--help").stdout.split())
    assert cli("text", example_data / "notes.csv", "--min-overlap", 5).exit_code == 0


def test_the_leukaemia_summary_says_that_nothing_is_significant_and_why(cli, data):
    said = cli("maf", data / "presence_absence/tcga_laml.maf.gz").stderr
    assert "5%: none of 18,483 edges." in said
    assert said.count("Next:") == said.count("--min-count 5") == 1


def test_a_report_has_the_command_and_its_warnings_even_when_quiet(cli, example_data, tmp_path):
    arguments = ["vcf", str(example_data / "cohort.vcf.gz"), "--min-count", "30", "-q", "-o", str(tmp_path / "r.html")]
    said, found = cli(*arguments).stderr, content(tmp_path / "r.html")
    assert shlex.split(found["command"]) == ["mi-omics", *arguments]
    assert [f"Warning: {text}" for text in found["warnings"]] == said.splitlines() != []
    assert "below the minimum count" in found["read"][1]


def test_a_report_beside_the_edges_changes_nothing_in_them(cli, example_data, tmp_path):
    arguments = ["table", example_data / "pangenome.Rtab"]
    assert cli(*arguments, "--report", tmp_path / "r.html").stdout == cli(*arguments).stdout
    assert content(tmp_path / "r.html")["modules"]["size"]
    assert "rows are features" in content(tmp_path / "r.html")["summary"][0]
    assert "End it in" in cli(*arguments, "--report", tmp_path / "r.tsv").stderr


def test_a_ranking_is_summed_up_and_reported(cli, example_data, tmp_path):
    arguments = ["expression", example_data / "cells.h5ad", "--trait", "cell_type", "--condition-on", "depth"]
    done = cli(*arguments, "--report", tmp_path / "r.html")
    found = content(tmp_path / "r.html")
    assert "The best evidence:" in done.stderr
    assert (found["name"], found["total"]) == ("cells.h5ad", len(done.stdout.splitlines()) - 1)
    assert cli(*arguments, "-o", tmp_path / "alone.html").exit_code == 0
    assert content(tmp_path / "alone.html")["rows"] == found["rows"]


def test_the_report_of_merged_shards_names_the_first_input(cli, example_data, tmp_path):
    cli("pack", example_data / "pangenome.Rtab", "-o", tmp_path / "a.mipack")
    cli("packed", tmp_path / "a.mipack", "--shard", "1/1", "-o", tmp_path / "1.shard")
    cli("merge", tmp_path / "1.shard", "-o", tmp_path / "r.html")
    assert content(tmp_path / "r.html")["name"] == "pangenome.Rtab"
