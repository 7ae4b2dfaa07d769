"""Models that no driver lists: those that speak a listed line's dialect, and those that do not."""

import re

MAKERS = (
    "keysight|agilent|hewlett",
    "rigol",
    "tektronix",
    "siglent",
    "rohde",
    "lecroy",
    "keithley",
    "thorlabs",
    "redpitaya",
)

# In a family of several lines, the line that an unlisted model takes when the family is named.
RELATIVES = {
    "rigol-dho": r"(DHO|HDO|MHO)\d",
    "rigol-mso5000": r"(DS|MSO)[78]\d{3}(?!\d)",
    "siglent-sds-hd": r"SDS(2\d{3}X(PLUS|\+)|[5-7]\d{3}[XAL])",
    "siglent-sds-xe": r"SDS1\d{3}X[UC]",
    "tektronix-mso": r"(MSO|LPD)\d\d(?!\d)",
    "tektronix-mdo": r"(DPO|MSO)2\d{3}",
}

# By family: the same maker's models with other commands, which are refused even when named.
STRANGERS = {
    "trueform": r"33[12]\d\dA|M8\d{3}",
    "siglent": r"SDG(8\d\d|[15]\d{3})(?![\dX])|SDS|SPD|SDM|SSG",
    "afg": r"AWG|AFG1\d{3}",
    "awg5200": r"AFG|AWG(?!52\d\d)",
    "awg70000": r"AFG|AWG(?!70\d{3})",
    "infiniivision": r"[DM]S[OA][SVZ]\d|[DM]S[OA]X?[89]\d{3}|[EMU]XR|DSO1\d{3}|54\d{3}",
    "infiniium": r"(EDU|[DM]SO)X?[1-7]\d{3}",
    "rigol": r"DS1\d{3}[BCDE]|(DS|MSO)[246]\d{3}|D[GPM]\d",
    "tektronix": r"T[BDHP]S|(DPO|MSO|DSA)[57]\d{3}|A[FW]G",
    "lecroy": r"W[AJ]\d|WAVE(ACE|JET)|9[34]\d\d|L[CT]\d{3}|WP9\d0|LSA|T3",
    "siglent-sds": r"SDS[12]\d{3}(CML|CNL|CFL|DL|X?$)|SDS1\d{3}X\+|SDG|SPD|SDM|SS[AG]",
    "rohde-schwarz": r"RT[OEPHC]|RTM[12]|MXO|HM[OPC]|NG|FS|SM|ZN",
    "keithley": r"26\d\d",
}


def model_of(identity: str) -> str:
    return re.sub(r"^MODEL|[ -]", "", identity.split(",")[1].strip().upper())


def is_relative(identity: str, line: str) -> bool:
    return line in RELATIVES and bool(re.match(RELATIVES[line], model_of(identity)))


def is_stranger(identity: str, family: str) -> bool:
    return family in STRANGERS and bool(re.match(STRANGERS[family], model_of(identity)))


def is_of_another_maker(identity: str, identities: str) -> bool:
    """Whether the maker is one whose dialects we know, and not one that `identities` names."""
    makers = [maker for maker in MAKERS if re.search(maker, identity.split(",")[0].lower())]
    return bool(makers) and not any(re.search(maker, identities.lower()) for maker in makers)
