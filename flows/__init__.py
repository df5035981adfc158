"""This workspace's Prefect flows. They are wiring only, and yours to change."""
