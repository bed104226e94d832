"""The fields of PSS/E's records in their order, and which of them have no bearing on a dispatch."""

_OWNERS = "O1 F1 O2 F2 O3 F3 O4 F4"
_STEPS = " ".join(f"S{k} N{k} B{k}" for k in range(1, 9))
_RATINGS_OF_VERSION_34 = " ".join(f"RATE{k}" for k in range(1, 13))

# A field that a reader neither uses nor finds here is named in a warning, unless it is at its default.
NO_EFFECT = frozenset(
    " ".join(
        (
            # Labels, and who owns or meters what.
            f"NAME ID AREA ZONE OWNER {_OWNERS} MET METER NMETR LEN VECGRP LOADTYPE STYPE NSTAT RMIDNT BASFRQ",
            # A solved state, and the set points and settings of a power flow. An OPF chooses these itself.
            "VM VA VMSTAR ANSTAR PG QG VS IREG NREG RMPCT SCALE INTRPT ISW PTOL",
            # For faults and dynamics, voltages after an outage, and further sets of ratings.
            "MBASE ZR ZX ZCOD EVHI EVLO",
            *(f"RATE{k}" for k in range(4, 13)),
            # They count only with a field that is named in a warning: RT and XT, WMOD, COD or MODSW.
            "GTAP WPF CONT NODE RMA RMI VMA VMI NTP CR CX CNXA",
            f"ADJM VSWHI VSWLO SWREG {_STEPS}",
        )
    ).split()
)


def raw_fields(version: int) -> dict[str, str]:
    """By the kind of record."""

    def since(first: int, names: str) -> str:
        return names if version >= first else ""

    def only(one: int, names: str) -> str:
        return names if version == one else ""

    ratings = _RATINGS_OF_VERSION_34 if version >= 34 else "RATE1 RATE2 RATE3"
    steps = _STEPS if version >= 35 else " ".join(name for name in _STEPS.split() if not name.startswith("S"))
    return {
        "bus": "I NAME BASKV IDE AREA ZONE OWNER VM VA NVHI NVLO EVHI EVLO",
        "load": "I ID STATUS AREA ZONE PL QL IP IQ YP YQ OWNER SCALE INTRPT "
        f"{since(34, 'DGENP DGENQ DGENF')} {since(35, 'LOADTYPE')}",
        "fixed shunt": "I ID STATUS GL BL",
        "generator": f"I ID PG QG QT QB VS IREG {since(35, 'NREG')} MBASE ZR ZX RT XT GTAP STAT RMPCT PT PB "
        f"{since(35, 'BASLOD')} {_OWNERS} WMOD WPF {only(34, 'NREG')}",
        "branch": f"I J CKT R X B {since(34, 'NAME')} {ratings} GI BI GJ BJ ST MET LEN {_OWNERS}",
        "switching device": f"I J CKT X {ratings} ST NSTAT MET STYPE NAME",
        "transformer": f"I J K CKT CW CZ CM MAG1 MAG2 NMETR NAME STAT {_OWNERS} VECGRP ZCOD",
        "transformer impedance": "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1 VMSTAR ANSTAR",
        "winding": f"WINDV NOMV ANG {ratings} COD CONT {since(35, 'NODE')} RMA RMI VMA VMI NTP TAB CR CX CNXA "
        f"{only(34, 'NODE')}",
        "area": "I ISW PDES PTOL NAME",
        "DC line": "NAME MDC RDC SETVL VSCHD",
        "converter": "IP NB ANMX",
        "switched shunt": f"I {since(35, 'ID')} MODSW ADJM STAT VSWHI VSWLO SWREG {since(35, 'NREG')} RMPCT RMIDNT "
        f"BINIT {steps} {only(34, 'NREG')}",
    }
