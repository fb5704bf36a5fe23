import pytest

from tests.files.reading import noted


@pytest.fixture
def read(tmp_path):
    """Save a frame or a list of rows, and give its table with all that the reader said."""

    def read(table, samples=None, save=None, **options):
        file = tmp_path / "export"
        if isinstance(table, list):
            file.write_text("".join("\t".join(map(str, row)) + "\n" for row in table), "utf-8")
        else:
            save(table, file) if save else table.to_csv(file, sep="\t", index=False)
        return noted(file, samples, **options)

    return read
