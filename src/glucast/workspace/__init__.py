"""Where files live, and how git and DVC are driven."""
