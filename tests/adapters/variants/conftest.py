import pytest

from tests.adapters.variants.files import vcf_text


@pytest.fixture
def vcf(tmp_path):
    def write(*records, samples=None, name="a.vcf"):
        (tmp_path / name).write_text(vcf_text(records, samples))
        return tmp_path / name

    return write
