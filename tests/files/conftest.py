import pytest

from dqp_framework._files import read_table


@pytest.fixture
def read(tmp_path):
    """Read a file with the given text or bytes."""

    def read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
