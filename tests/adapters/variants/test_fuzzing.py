import subprocess
import sys

from tests.adapters.variants.files import needs_bcftools


@needs_bcftools
def test_mutated_files_are_read_or_refused_within_bounds(request):
    command = [sys.executable, "-m", "tests.adapters.variants.fuzzing", "0", "800"]
    finished = subprocess.run(command, cwd=request.config.rootpath, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    read, refused = map(int, finished.stdout.split()[::2])
    assert min(read, refused) > 100
