"""The list of features. Each is a folder here, which declares its `FEATURE`."""

FEATURES = (
    "phases",
    "transport",
    "directions",
    "places",
    "scanner",
    "pores",
    "chords",
    "triples",
    "spectrum",
)
