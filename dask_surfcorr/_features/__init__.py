"""The list of features. Each is a folder here, which declares its `FEATURE`."""

FEATURES = (
    "phases",
    "transport",
    "directions",
    "scanner",
    "pores",
    "places",
    "chords",
    "triples",
    "spectrum",
)
