import pytest

import oefcore
from oefcore.formats.own.scenario_file import read_scenarios


def test_scenario_files(tmp_path):
    path = tmp_path / "s.csv"
    path.write_bytes("name,power_load,Remarks\nété,1.1,checked\nb,N/A,\nTotal,1.1,\n".encode("cp1252"))
    scenarios, notes = read_scenarios(path)
    assert scenarios == [{"name": "été", "power_load": 1.1}, {"name": "b"}]
    assert all(word in " ".join(notes) for word in ("Remarks", "Windows-1252", "totals"))
    for slip in ("gas_lod", "well.1.price", "price"):
        path.write_text(f"name,power_load,{slip}\na,1,2\n")
        with pytest.raises(oefcore.CaseError, match=slip):
            read_scenarios(path)
