import subprocess
import sys

import pytest

import indexrule as ir
from indexrule.io.documents.reading import read_document


def test_each_reader_chooses_its_latest_format(saved):
    document, _ = read_document(path := saved("format = 2\na = 1", "m.toml"), latest=2)
    assert (document, document.format) == ({"a": 1}, 2)
    with pytest.raises(ir.ModelError, match="has format 2.* only format 1; upgrade"):
        read_document(path)


@pytest.mark.parametrize("kind", ["MARKOV", "Markov", " markov "])
def test_a_kind_may_have_any_letter_case(saved, kind):
    text = f'format = 1\nkind = "{kind}"\nrewards = [3]\ntransitions = [[1]]'
    assert ir.gittins_index(ir.load_model(saved(text, "m.toml")).arm, 0.5)[0] == pytest.approx(3)


def test_a_document_is_read_without_numpy(saved):
    code = (
        "import sys; from indexrule.io.documents import reading, schema;"
        f"reading.read_document({saved('format = 1', 'm.toml')!r}); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
