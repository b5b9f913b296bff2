import jax
import numpy as np
import pytest

from hajax import Table


def test_a_table_converts_to_pandas():
    assert Table({"K": np.float64(2), "R": np.float64(1)}).to_pandas().values.tolist() == [[2, 1]]
    assert Table({"K": np.arange(3.0)}).to_pandas()["K"].tolist() == [0, 1, 2]
    panel = Table({"Q": np.array([5.0, 7.0]), "c": np.arange(6.0).reshape(2, 3)}).to_pandas()
    assert panel.loc[(1, 0)].tolist() == [7, 3] and len(panel) == 6
    assert Table({}).to_pandas().empty


def test_a_notebook_shows_a_table_or_falls_back_on_text():
    assert "&lt;K&gt;" in Table({"<K>": np.arange(400.0)})._repr_html_()
    ragged = Table({"a": np.zeros(2), "b": np.zeros(3)})
    with pytest.raises(ValueError, match=r"a \(2,\), b \(3,\)"):
        ragged.to_pandas()
    assert ragged._repr_html_() is None
    shown = []
    jax.eval_shape(lambda table: shown.append(table._repr_html_()), Table({"a": np.zeros(2)}))
    assert shown == [None]
