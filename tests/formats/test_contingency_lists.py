"""Contingencies from PSS/E's .con files and MATPOWER's change tables."""

import pytest

from oefcore import CaseError
from tests.helpers import load_quietly

RAW = """0, 100.0, 33, 0, 0, 60.0


1,'a',230,3
2,'b',230,1
3,'c',230,1
0
2,'1',1,1,1,50,0
0
0
1,'G',0,0,100,-100,1,0,100,0,1,0,0,1,1,100,200,0
0
1,2,'1',0,0.1,0,100,100,100
1,2,'B',0,0.1,0,100,100,100
2,3,'1',0,0.1,0,100,100,100
0
1,2,3,'T',1,1,1,0,0,2,'three',1
0,0.1,100,0,0.1,100,0,0.1,100,1,0
1,230,0
1,230,0
1,230,0
0
Q
"""


def read_con(folder, text):
    (folder / "grid.raw").write_text(RAW)
    (folder / "list.con").write_text(text)
    return load_quietly(folder / "list.con", folder / "grid.raw")


def listed(case):
    return list(zip(case.contingencies.id.tolist(), case.contingencies.element.tolist(), strict=True))


def test_con_spellings(tmp_path):
    case = read_con(
        tmp_path,
        """/PSS(R)E 35
        COM a remark
        CONTINGENCY 'two lines' / both
          open line from bus 2 to bus 1 ckt 'b '
          TRIP BRANCH FROM BUS 2 TO 3
        END
        CONTINGENCY whole
          DISCONNECT BRANCH FROM BUS 3 TO BUS 1 TO BUS 2 CIRCUIT T
        END
        CONTINGENCY winding
          OPEN THREEWINDING AT BUS 3 TO BUS 1 TO BUS 2 CIRCUIT T
        END
        CONTINGENCY mixed
          OPEN BRANCH FROM BUS 1 TO BUS 2
          REMOVE UNIT G FROM BUS 1 DISPATCH
            SUBSYSTEM all
          END
        END
        SINGLE BRANCH IN SUBSYSTEM all
        SKIP
          1 TO 2 CKT 1
        END
        END""",
    )
    assert listed(case) == [
        ("two lines", "1_2_B"),
        ("two lines", "2_3_1"),
        ("whole", "1_2_3_T_w1"),
        ("whole", "1_2_3_T_w2"),
        ("winding", "1_2_3_T_w3"),
    ]
    notes = [note for note in case.warnings if note.startswith("list.con")]
    assert [note.rpartition(": ")[2] for note in notes] == ["mixed", "19", "20"]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("OPEN LINE FROM BUS 1 TO BUS 3\nEND", "list.con, line 2: no branch joins buses 1, 3 as circuit 1"),
        ("OPEN LINE FROM BUS 1 TO BUS 2 CKT 2\nEND", "line 2: no branch joins buses 1, 2 as circuit 2"),
        ("OPEN LINE FROM BUS 'a 230' TO BUS 2\nEND", "line 2: expected FROM BUS i"),
        ("REMOVE MACHINE 7 FROM BUS 1\nEND", "line 2: bus 1 has no machine 7"),
        ("OPEN LINE FROM BUS 1 TO BUS 2", "line 1: CONTINGENCY a has no END"),
        ("END\nCONTINGENCY a\nEND", "line 3: a second contingency is named a"),
    ],
)
def test_con_faults(tmp_path, body, message):
    with pytest.raises(CaseError, match=message):
        read_con(tmp_path, f"CONTINGENCY a\n{body}\n")


def test_a_published_con_file(public_data):
    folder = public_data / "psse/go_challenge1"
    case = load_quietly(folder / "case.raw", folder / "case.con")
    assert listed(case) == [("LINE-6-12-BL", "6_12_BL")]
    assert any("GEN-3-1" in note for note in case.warnings)


def read_changes(folder, matpower_data, rows):
    (folder / "changes.m").write_text(f"function chgtab = changes\ndefine_constants;\nchgtab = [ ...\n{rows}\n];\n")
    return load_quietly(matpower_data / "case9.m", folder / "changes.m")


def test_change_sets(tmp_path, matpower_data):
    rows = """1 0.1 CT_TBRCH 2 BR_STATUS CT_REP 0;  % a remark
        1 0.1 3 5 11 2 0; 2 0 CT_TBRCH 3 BR_STATUS CT_REP 0
        2, 0, CT_TGEN, 1, GEN_STATUS, CT_REP, 0
        3 0 CT_TBRCH 3 RATE_A CT_REL 0.5"""
    case = read_changes(tmp_path, matpower_data, rows)
    assert listed(case) == [(1, 2), (1, 5)]
    notes = " ".join(case.warnings)
    assert "other changes are left out: 2, 3" in notes
    assert "probabilities are left out" in notes


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2 0 CT_TBRCH 10 BR_STATUS CT_REP 0", "changes.m, line 6: the case's branches have no row 10"),
        ("2 0 CT_TGEN 4 GEN_STATUS CT_REP 0", "line 6: the case's generators have no row 4"),
        ("2 0 CT_TBRCH 1 BR_STATUS CT_REP", "line 6: has 6 cells"),
        ("2 0 CT_TBRCH one BR_STATUS CT_REP 0", "line 6: 'one' is neither"),
        ("];\nchgtab(1, :) = [", "line 7: cannot interpret"),
    ],
)
def test_change_table_faults(tmp_path, matpower_data, row, message):
    with pytest.raises(CaseError, match=message):
        read_changes(tmp_path, matpower_data, f"1 0 CT_TBRCH 1 BR_STATUS CT_REP 0;\n% a remark\n{row}")


def test_an_empty_change_table_is_refused(tmp_path, matpower_data):
    with pytest.raises(CaseError, match="holds no changes"):
        read_changes(tmp_path, matpower_data, "")


def test_a_published_change_table(matpower_data):
    case = load_quietly(matpower_data / "case_ACTIVSg200.m", matpower_data / "contab_ACTIVSg200.m")
    assert listed(case) == [(number, number) for number in range(1, 246)]
    with pytest.raises(CaseError, match="name its grid file with it"):
        load_quietly(matpower_data / "contab_ACTIVSg200.m")
