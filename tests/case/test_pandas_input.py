"""Values that come from pandas go to the elements that they are meant for."""

import pandas as pd
import pytest
from pytest import approx

import oefcore
from tests.helpers import gas_line


def test_a_series_goes_by_its_ids():
    case = gas_line().changed("wells", id=["field", "terminal"])
    by_id = pd.Series({"terminal": 7, "field": 3})
    assert case.changed("wells", price=by_id).wells.price.tolist() == [3, 7]
    assert case.changed("wells", price={"terminal": 9}).wells.price.tolist() == [2, 9]
    assert gas_line().changed("wells", price=pd.Series({2: 7, 1: 3})).wells.price.tolist() == [3, 7]
    assert case.replace(wells={**case.wells.to_dict(), "price": by_id}).wells.price.tolist() == [3, 7]
    with pytest.raises(oefcore.CaseError, match="price: nowhere is not among the ids"):
        case.changed("wells", price=pd.Series({"nowhere": 1, "field": 2}))


def test_a_series_from_a_plain_frame_goes_by_position():
    case = gas_line()
    frame = case.wells.to_pandas()
    dear = frame[frame.price > 3]
    assert case.changed("wells", price=2 * frame.price).wells.price.tolist() == [4, 10]
    for ids in (dear.id, dear.id.tolist()):
        assert case.changed("wells", ids, price=2 * dear.price).wells.price.tolist() == [2, 10]


def test_a_burn_goes_by_its_ids(medium):
    last = medium.gas_units.generator[-1]
    assert oefcore.clear_gas_market(medium, pd.Series({last: 50.0})).gas_units.burn == approx([0] * 11 + [50])


def test_a_table_is_not_taken_for_its_column_names(small):
    wells = small.changed("wells", id=["a", "b"]).wells
    with pytest.raises(TypeError, match="to_pandas"):
        pd.DataFrame(wells)
    assert list(wells) == list(wells.columns)
