import os

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from cdma_rx.io import text
from cdma_rx.io.atomic import replacing
from cdma_rx.io.tables import read_matrix

REAL = [[0.5, -1.0], [2.0, 1.25]]
COMPLEX = [[1 + 2j, -0.5j], [-3.0, 4 - 1j]]


def written(folder, content, name="table.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_newlines(tmp_path, encoding, newline):
    path = written(tmp_path, f"Zürich{newline}1{newline}".encode(encoding))
    assert text.read_text(path) == "Zürich\n1\n"


def test_a_guessed_code_page_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="Windows-1252"):
        assert text.read_text(written(tmp_path, "Zürich".encode("cp1252"))) == "Zürich"


def test_binary_and_oversized_text_is_refused(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="binary"):
        text.read_text(written(tmp_path, np.arange(50.0).tobytes()))
    monkeypatch.setattr(text, "MAX_TEXT_BYTES", 2**20)
    with pytest.raises(ValueError, match="larger than the 1 MiB"):
        text.read_text(written(tmp_path, b"1\n" * 2**20))


@pytest.mark.parametrize(
    "content",
    [
        "0.5,-1\n2,1.25",
        "0,5;-1\n2;1,25\n",
        "sep=;\n0,5;-1\n;\n2;1,25\n",
        "0.5\t-1\t\n2\t1.25\t\n",
        "  5.0e-01   -1\n  2   1.25  # a remark\n",
        '"0.5", "-1"\n"2", "1.25"\n',
        "Codes of run 3\n\nuser a,user b\n0.5,-1\n,\n2,1.25\n,,\n",
        ",0,1\n0,0.5,-1\n1,2,1.25\n",  # pandas
        "chip,a,b\nfirst,0.5,-1\nsecond,2,1.25\n",
        ",0.5,-1\n,2,1.25\n",
        "a,b,remarks\n0.5,-1,checked twice\n2,1.25\n",
        "0.5,\u22121\n2,1.25\n",
        "0.5,(1)\n2,1.25\n",  # a spreadsheet's accounting format
        "% MATLAB\nc = [0.5 -1;\n     2 1.25];\n",
        "[[ 0.5  -1.  ]\n [ 2.    1.25]]\n",
    ],
)
def test_real_tables_as_people_save_them(tmp_path, content):
    values = read_matrix(written(tmp_path, content))
    assert values.dtype == float
    assert values.tolist() == REAL


@pytest.mark.parametrize(
    "content",
    [
        "(1+2j),-0.5j\n(-3+0j),(4-1j)\n",  # Python
        "1+2i,0-0.5i\n-3+0i,4-1i\n",  # MATLAB's writematrix
        "   1.0000 + 2.0000i   0.0000 - 0.5000i\n  -3.0000 + 0.0000i   4.0000 - 1.0000i\n",  # its display
        " (1.0e+00+2.0e+00j)  (0.0e+00+-5.0e-01j)\n (-3.0e+00+0.0e+00j)  (4.0e+00+-1.0e+00j)\n",  # old NumPy
        "1+2i;-0,5i\n-3;4-i\n",  # Excel
        str(np.array(COMPLEX)),
    ],
)
def test_complex_numbers_as_programs_write_them(tmp_path, content):
    assert read_matrix(written(tmp_path, content)).tolist() == COMPLEX


@given(
    arrays(
        complex,
        array_shapes(min_dims=2, max_dims=2),
        elements=st.complex_numbers(allow_nan=False, allow_infinity=False),
    ),
    st.sampled_from([",", " ", "\t", ";"]),
    st.booleans(),
)
def test_whatever_savetxt_writes_comes_back(tmp_path_factory, values, delimiter, real):
    path, values = tmp_path_factory.mktemp("t") / "m.txt", values.real if real else values
    np.savetxt(path, values, delimiter=delimiter, header="made by savetxt")
    np.testing.assert_array_equal(read_matrix(path), values)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no row of numbers"),
        ("1,2\n3\n4,5\n", "line 2 has 1 values, but line 1 has 2"),
        ("1,x,3\n4,5,6\n", "line 1 has 'x'"),
        ("l,2,3\n4,5,6\n", "line 1 has 'l'"),
        ("a,b\n1,2\n3,n/a\n", "line 3 has 'n/a'"),
        ("1,,3\n4,5,6\n", "line 1 has an empty cell"),
        ("1,2\nNaN,4\n", "line 2 has 'NaN'"),
        ("#N/A,2\n3,4\n", "line 1 has '#N/A'"),
        ("1,200.5;2\n0.5;4\n", "one decimal mark"),
        ("0,1\n(1+1j),(1-1j)\n", "may be column numbers"),
        ("0,1,2\n1,-1,1\n", "may be column numbers"),
    ],
)
def test_faults_and_ambiguities_are_named(tmp_path, content, cause):
    with pytest.raises(ValueError, match=cause):
        read_matrix(written(tmp_path, content))


def test_matrices_from_array_files(tmp_path):
    np.savez(tmp_path / "a.npz", pilots=REAL, codes=COMPLEX, broken=[[1, np.inf]])
    scipy.io.savemat(tmp_path / "a.mat", {"pilots": REAL, "note": "text is passed over"})
    assert read_matrix(tmp_path / "a.npz:codes").tolist() == COMPLEX
    assert read_matrix(tmp_path / "a.npz", prefer="pilots").tolist() == REAL
    assert read_matrix(tmp_path / "a.mat").tolist() == REAL
    with pytest.raises(ValueError, match="among pilots, codes"):
        read_matrix(tmp_path / "a.npz")
    with pytest.raises(ValueError, match=r"inf at index \(0, 1\)"):
        read_matrix(tmp_path / "a.npz", "broken")


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = written(tmp_path, "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_replacing_keeps_links_and_modes(tmp_path):
    path, link = written(tmp_path, "old"), tmp_path / "link.csv"
    path.chmod(0o600)
    link.symlink_to(path)
    with replacing(link) as temporary:
        temporary.write_text("new")
    assert (link.is_symlink(), path.read_text(), path.stat().st_mode & 0o777) == (True, "new", 0o600)
