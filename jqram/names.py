"""The words that name choices and settings. With no imports here, the command's help is quick."""

ROUTERS = ("qutrit", "qubit")
SITES = ("active", "inner", "all", "start")
GATES = ("routing", "internal_swap")  # those that have errors
RATES = ("depolarizing", "damping", "heating")  # in the order in which the channels act
METHODS = ("auto", "full", "pruned", "pairs", "exact")
PLATFORMS = ("cpu", "cuda", "tpu")
BASES = (2, 10, 16)  # of the numbers in a file
CACHE_VARIABLE = "JQRAM_CACHE_DIR"  # names a folder to keep compiled programs in
UNCOMPUTE = ("toffoli", "measure")
ARCHITECTURES = ("bucket_brigade", "fanout", "qrom", "select_swap", "hybrid")
