"""Feed mutated packed files, shards and Newick trees to their readers, with Numba's bounds checks on.

A damaged file must be refused, or give the result of the whole one. An edited file has checksums that fit, so it may
give another result, but must not take a kernel out of bounds. Each refusal must be one of our own messages.

python -m tests.results.fuzzing FIRST_SEED N_INPUTS
"""

import io
import json
import random
import sys
import zipfile
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from tests.adapters.variants.fuzzing import mutated, run_checked

RELEASES = Path(__file__).parents[1] / "compatibility" / "releases"
RUNS = {
    "rare": ["--top-k 3", "--all --fdr 0.5", "--condition-on site --clr"],
    "small": [
        "--condition-on depth --fdr 0.3",
        "--rank-by pvalue --query f1 --replicates donor",
        "--compare site",
        "--tree infer --collapse",
    ],
}
ODD_VALUES = [-1, 0, 1, 2, 7, 63, 64, 4300, 10**6, 2**31 - 1, 2**31, -(2**31), 2**62, 0.5, np.nan, np.inf, -np.inf]
ODD_JSON = [*ODD_VALUES, None, True, "", "x", [], [1], [3, 2], {}]
NEWICK_TOKENS = [*"(),:;[]'\" \n", "s1", ":1e999", "((((", "()", "#NEXUS\n", ",x"]


def command(*arguments):
    from click.testing import CliRunner

    from mi_omics._cli.main import cli

    return CliRunner().invoke(cli, [*map(str, arguments), "--threads", "1"])


def originals(folder):
    """Packed files, and the shards of runs."""
    import mi_omics as mio
    from mi_omics._results.archive import write_archive

    rng = np.random.default_rng(0)
    runs = [sorted(path.parent.glob(path.name.replace(".1.", ".*."))) for path in sorted(RELEASES.glob("*/*.1.shard"))]
    for name, n_samples in (("rare", 4201), ("small", 75)):
        X = (rng.random((n_samples, 20)).repeat(2, axis=1) < rng.beta(0.5, 1.5, 40)).astype(np.float32)
        X[::9, 3:6] = np.nan if name == "rare" else 0
        obs = pd.DataFrame({"site": np.arange(n_samples) % 2, "donor": np.arange(n_samples) % 9}).astype(str)
        var = pd.DataFrame({"chrom": "1", "pos": 100 * np.arange(40), "alt": "A"}, [f"f{j}" for j in range(40)])
        write_archive(folder / f"{name}.mipack", mio.BinaryMatrix(X, obs=obs.rename(index="s{}".format), var=var))
        for k, options in enumerate(RUNS[name]):
            runs.append([folder / f"{name}{k}.{index}.shard" for index in (1, 2)])
            for index, path in enumerate(runs[-1], 1):
                done = command(
                    "packed", folder / f"{name}.mipack", *options.split(), "--shard", f"{index}/2", "-o", path
                )
                assert done.exit_code == 0, done.stderr
    return sorted([*folder.glob("*.mipack"), *RELEASES.glob("*/*.mipack")]), runs


def edited_json(rng, value):
    if not isinstance(value, dict | list) or not value or rng.random() < 0.03:
        return value + rng.choice([-1, 1]) if type(value) is int and rng.random() < 0.5 else rng.choice(ODD_JSON)
    key = rng.choice([*value, *["shard"] * 8 * ("shard" in value)] if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.1:
        del value[key]
    else:
        value[key] = edited_json(rng, value[key])
    return value


def edited_array(rng, content):
    values, out = np.load(io.BytesIO(content)), io.BytesIO()
    if values.size and values.dtype.kind != "U" and rng.random() < 0.8:
        with np.errstate(all="ignore"):
            new = rng.choice([np.array(rng.choice(ODD_VALUES)), values.flat[rng.randrange(values.size)]])
            values.flat[rng.randrange(values.size)] = new.astype(values.dtype)
    else:
        values = rng.choice(
            [values[1:], values[:0], values[None], values[::-1], values.astype(str), np.r_[values, values]]
        )
    np.save(out, values)
    return out.getvalue()


def edited(rng, content):
    """With one member changed or gone, and all checksums made to fit."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {name: archive.read(name) for name in archive.namelist() if ".crc" not in name}
    name = rng.choice([*members, *["mi_omics.json"] * 4])
    if rng.random() < 0.03:
        del members[name]
    elif name.endswith(".json") and rng.random() < 0.9:
        members[name] = json.dumps(edited_json(rng, json.loads(members[name]))).encode()
    elif name.endswith(".npy") and rng.random() < 0.9:
        members[name] = edited_array(rng, members[name])
    else:
        members[name] = mutated(rng, members[name])
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return out.getvalue()


def damaged(rng, content):
    """Often in the list of members at the end, which has no checksum."""
    if rng.random() < 0.3:
        return mutated(rng, content)
    content = bytearray(content)
    content[-1 - rng.randrange(rng.choice([800, len(content)]))] ^= 1 << rng.randrange(8)
    return bytes(content)


def through_shard(packed, folder, *options):
    done = command("packed", packed, *options, "--shard", "1/1", "-o", folder / "own.shard")
    return done if done.exit_code else command("merge", folder / "own.shard")


def attempt(rng, packed_files, runs, folder, expected):
    """What a command made of a mutated input, and what it must give if it succeeds."""
    if (target := rng.random()) < 0.15:
        tips = [f"s{k}:0.{k}" for k in range(75)]
        while len(tips) > 1:
            tips.append(f"({','.join(tips.pop(0) for _ in range(min(len(tips), rng.choice([2, 2, 3]))))})")
        text, at = tips[0] + ";", rng.randrange(len(tips[0]))
        spliced = text[:at] + rng.choice(NEWICK_TOKENS) + text[at + rng.randrange(2) :]
        (folder / "tree").write_bytes(rng.choice([spliced.encode(), mutated(rng, text.encode())]))
        return command("packed", folder / "small.mipack", "--tree", folder / "tree", "--drop-unlabelled"), None
    paths = [rng.choice(packed_files)] if target < 0.5 else rng.choice(runs)
    options = rng.choice([(), ("--condition-on", "depth")]) if target < 0.5 else ()

    def run(paths):
        if target >= 0.5:
            return command("merge", *paths)
        return through_shard(*paths, folder, *options) if target < 0.3 else command("packed", *paths, *options)

    change, chosen, changed = rng.choice([damaged, edited, edited]), rng.choice([0, -1, None]), list(paths)
    state = rng.getstate()
    for k in range(len(paths)) if chosen is None else [chosen]:
        rng.setstate(state)  # the same edit in all shards gets past their comparison
        changed[k] = folder / f"changed{k}"
        changed[k].write_bytes(change(rng, paths[k].read_bytes()))
    if change is damaged and (paths[0], options) not in expected:
        expected[paths[0], options] = run(paths).stdout
    return run(changed), expected[paths[0], options] if change is damaged else None


def fuzz(first_seed, n_inputs, folder):
    from mi_omics._cli import reporting

    errors, explain = [], reporting.explain
    reporting.explain = lambda error: errors.append(error) or explain(error)
    (packed_files, runs), outcomes, expected = originals(folder), Counter(), {}
    for seed in range(first_seed, first_seed + n_inputs):
        errors.clear()
        done, right = attempt(random.Random(seed), packed_files, runs, folder, expected)
        outcomes["refused" if done.exit_code else "read"] += 1
        assert done.exit_code or right in (None, done.stdout), f"seed {seed} gives a wrong result"
        for error in errors:
            # A library's message is no sentence.
            if type(error) not in (ValueError, KeyError, MemoryError) or not explain(error).endswith((".", "?")):
                raise AssertionError(f"seed {seed}") from error
    return outcomes


if __name__ == "__main__":
    run_checked(fuzz, *map(int, sys.argv[1:]))
