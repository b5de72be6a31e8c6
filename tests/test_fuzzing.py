import subprocess
import sys

import pytest

from tests.adapters.variants.files import needs_bcftools


@pytest.mark.parametrize(
    ("fuzzer", "n_inputs"), [pytest.param("adapters.variants", 800, marks=needs_bcftools), ("results", 600)]
)
def test_mutated_files_are_read_or_refused_within_bounds(request, fuzzer, n_inputs):
    command = [sys.executable, "-m", f"tests.{fuzzer}.fuzzing", "0", str(n_inputs)]
    finished = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    read, refused = map(int, finished.stdout.split()[::2])
    assert min(read, refused) > n_inputs / 12
