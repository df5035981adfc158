"""This workspace's Prefect tasks. They are wiring only, and yours to change."""
