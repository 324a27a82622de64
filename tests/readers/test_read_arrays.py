import numpy as np
import pytest
from PIL import Image
from scipy import sparse
from scipy.io import savemat

from dadmm_mpi.errors import InputError
from dadmm_mpi.readers.documents.named_arrays import read_named_arrays
from dadmm_mpi.readers.images import read_image, write_image

MATRIX = np.array([[1.0, 0, 2], [0, 3, 0]])


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_npz_with_a_sparse_matrix(tmp_path, layout):
    matrix = sparse.coo_array(MATRIX).asformat(layout)
    parts = ("data", "shape", *(("row", "col") if layout == "coo" else ("indices", "indptr")))
    np.savez(tmp_path / "a.npz", l1=0.5, **{f"G_{part}": getattr(matrix, part) for part in parts})
    record = read_named_arrays(tmp_path / "a.npz")
    assert (set(record), record["l1"], record["G"].toarray().tolist()) == ({"G", "l1"}, 0.5, MATRIX.tolist())


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"P": sparse.csr_array(MATRIX)}, "'P' is a pickled object"),
        ({"P_data": [1], "P_indices": [9], "P_indptr": [0, 1], "P_shape": [1, 1]}, "do not fit"),
        ({"P_data": [1], "P_indices": [0], "P_indptr": [0, 1]}, "lacks a part"),
    ],
)
def test_npz_refusals(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_named_arrays(tmp_path / "a.npz")


def test_mat(tmp_path, saved):
    savemat(tmp_path / "a.mat", {"G": sparse.csc_array(MATRIX), "link": {"kind": "l1", "weight": 2}})
    record = read_named_arrays(tmp_path / "a.mat")
    assert (record["G"].toarray().tolist(), record["link"]) == (MATRIX.tolist(), {"kind": "l1", "weight": 2})
    with pytest.raises(InputError, match="-v7"):
        read_named_arrays(saved("MATLAB 7.3 MAT-file", "b.mat"))


def test_documents_as_named_arrays(saved):
    assert read_named_arrays(saved("q: [1, 2e0]", "a.yaml")) == read_named_arrays(
        saved('{"q": [1, 2]}', "a.json")
    )
    with pytest.raises(InputError, match="names with values"):
        read_named_arrays(saved("[1]", "a.json"))


@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 3)])
def test_images_read_back(tmp_path, shape):
    pixels = np.random.default_rng(0).integers(256, size=shape) / 255
    write_image(tmp_path / "a.png", pixels)
    np.testing.assert_allclose(read_image(tmp_path / "a.png"), pixels)


@pytest.mark.parametrize(
    ("image", "pixel"),
    [
        (Image.new("I;16", (1, 1), 13107), 0.2),
        (Image.new("1", (1, 1), 1), 1),
        (Image.new("RGB", (1, 1), (255, 0, 51)).quantize(), [1, 0, 0.2]),
        (Image.new("RGBA", (1, 1), (255, 0, 0, 51)), [1, 0.8, 0.8]),
    ],
)
def test_pixel_formats(tmp_path, image, pixel):
    image.save(tmp_path / "a.png")
    np.testing.assert_allclose(read_image(tmp_path / "a.png"), [[pixel]])


def test_exif_rotation(tmp_path):
    exif = Image.Exif()
    exif[0x0112] = 6  # a quarter turn clockwise
    Image.fromarray(np.array([[0, 255]], np.uint8)).save(tmp_path / "a.png", exif=exif)
    assert read_image(tmp_path / "a.png").tolist() == [[0], [1]]
