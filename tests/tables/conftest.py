import pytest

from evogo_keras.tables.results import tell_table


@pytest.fixture
def tell(optimizer, tmp_path):
    def call(text, **options):
        (tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return tell_table(optimizer.run, tmp_path / "table.csv", **options)

    return call
