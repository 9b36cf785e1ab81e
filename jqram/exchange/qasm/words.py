"""The words that OpenQASM keeps for itself."""

KEYWORDS_OF_VERSION_2 = {"OPENQASM", "include", "qreg", "creg", "gate", "barrier", "measure"}
KEYWORDS_OF_VERSION_2 |= {"reset", "if"}
KEYWORDS = KEYWORDS_OF_VERSION_2 | set(
    """angle array bit bool box break cal case complex const continue ctrl def defcal defcalgrammar
    default delay duration durationof else end extern false float for gphase im in input int inv let
    mutable negctrl nop output pow pragma qubit readonly return stretch switch true uint void
    while""".split()  # noqa: SIM905
)
