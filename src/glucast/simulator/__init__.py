"""Virtual patients to records."""
