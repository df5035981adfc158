"""One module for each paper: its set-ups, its tables, and the figures that it reports."""
