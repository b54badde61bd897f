"""Several scans at once: series, and comparisons."""
