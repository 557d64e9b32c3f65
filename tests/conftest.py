import matplotlib
import pytest
from hypothesis import settings

from tests.support import Command

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def command(capsys):
    return Command(capsys)


@pytest.fixture
def write(tmp_path):
    def write_file(*lines, name="data.csv"):
        path = tmp_path / name
        path.write_text("\n".join(map(str, lines)) + "\n", encoding="utf-8")
        return path

    return write_file
