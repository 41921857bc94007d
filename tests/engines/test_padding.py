"""Rows of a stage's matrix are padded to one length, for speed alone."""

import numpy as np
import scipy.sparse as sp

from sros_dolfinx.engines.petsc.matrix import _padded


def test_padding_evens_the_rows_and_changes_no_entry():
    dense = np.arange(1, 101).reshape(10, 10) * (np.abs(np.subtract.outer(range(10), range(10))) < 3)
    dense[::2] *= np.eye(10, dtype=int)[::2]
    padded = _padded(sp.csr_array(dense))
    assert np.diff(padded.indptr).tolist() == [5] * 10
    np.testing.assert_array_equal(padded.toarray(), dense)
