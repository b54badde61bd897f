"""Where bytes are kept: on disk, in a zip, in a compressed stream or on a server."""
