import pytest

from dqp_framework.datasets import engel


def test_engel_has_the_published_values():
    data = engel()
    assert data.shape == (235, 2)
    assert data.iloc[0].to_dict() == pytest.approx({"income": 420.1576508, "foodexp": 255.8394246})
    assert data.mean().tolist() == pytest.approx([982.473, 624.150], abs=1e-3)
