"""Where the sample is in the view: `mask="auto"`."""
